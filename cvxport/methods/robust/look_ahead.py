"""A better cut for the worst-case volatility: the covariance that is worst at the *optimum*.

That one cut would close the gap. The usual cut takes the worst covariance at the master's solution,
and converges slowly: the optimum has many zero weights, and there the worst covariance is not
unique. So between two master problems, Douglas–Rachford steps approach the solution of Lobo's
max-min problem (4.11),

    maximise over Σ in the box, with Σ ⪰ 0:    the least objective with the volatility √(xᵀΣx).
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.solvers.dispatch import solve_newton_step
from cvxport.data.checks import Array
from cvxport.measures.models import LowerModel
from cvxport.measures.robust.matrix_cuts import MatrixCuts
from cvxport.measures.robust.projection import RELAXATION, Box, negative_part
from cvxport.measures.robust.worst_volatility import WorstVolatility
from cvxport.methods.master import Master
from cvxport.methods.warm_start import Splitting

#: The number of Douglas–Rachford steps between two master problems.
SPLITTING_STEPS = 60
#: The Douglas–Rachford penalty parameter, for a portfolio scaled to length 1.
PENALTY = 0.2
#: In scaled units, this is added to the diagonal of each step's Hessian, to keep the step finite.
REGULARISATION = 1e-6
#: In scaled units, a measure whose multiplier is below this does not affect the master's optimum,
#: and gets no extra cut.
MIN_MULTIPLIER = 1e-9


class LookAhead:
    """A source of extra cuts for Benders' method. The steps resume from ``splitting`` each time."""

    def __init__(self, splitting: Splitting) -> None:
        self._splitting = splitting

    def add_cut(self, master: Master, model: LowerModel, solution: Solution) -> bool:
        """Take steps from the master's solution, and add their cut. Tell if the method applies.

        It applies if the only measure is a worst-case volatility over a box of covariances.
        """
        term = master.terms[0]
        measure = term.measure
        if not (isinstance(measure, WorstVolatility) and isinstance(model, MatrixCuts)):
            return False
        if not solution.z.size:
            return False
        program = master.program
        y = solution.y[: program.width]
        # The measure's multiplier is the reduced cost of its epigraph variable, without the cuts.
        reduced_costs = program.P @ y + program.q + program.A.T @ solution.z[: len(program.b)]
        multiplier = reduced_costs[term.column]
        if not self._splitting.length:
            self._splitting.length = float(np.linalg.norm(measure.scale * term.argument.at(y)))
        if measure.box is None or len(master.terms) > 1:
            return False
        if not (multiplier > MIN_MULTIPLIER and self._splitting.length):
            return False

        y, covariance = self._douglas_rachford(master, measure, measure.box, y, multiplier)
        # A cut is valid only for a covariance that is both in the box and positive semidefinite.
        if (member := measure.box.repaired(covariance)) is not None:
            measure.member = member
            model.add(member)
        master.offer(y)
        return True

    def _douglas_rachford(
        self, master: Master, measure: WorstVolatility, box: Box, y: Array, multiplier: float
    ) -> tuple[Array, Array]:
        """The point y and the matrix Σ after some steps. Σ is in the box, but may be indefinite.

        The iterate is the matrix [[Σ, g], [gᵀ, 1]]. If it is positive semidefinite, then
        g @ x ≤ √(xᵀΣx) for every portfolio x. Each asset is in units of its typical volatility.
        """
        term = master.terms[0]
        program = master.program
        splitting = self._splitting
        columns = np.r_[master.argument_columns, term.column]
        argument = term.argument.matrix[:, columns].toarray()
        to_x = measure.scale[:, None] / splitting.length * argument
        weight = multiplier * splitting.length / term.unit
        hessian = weight / (2 * PENALTY) * to_x.T @ to_x + REGULARISATION * np.eye(len(columns))
        if not splitting.iterate.size:
            g = np.zeros(len(measure.scale))
            splitting.iterate = np.block([[measure.member, g[:, None]], [g, 1.0]])

        def portfolio(y: Array) -> Array:
            return measure.scale * term.argument.at(y) / splitting.length

        for _ in range(SPLITTING_STEPS):
            master.search.check_time()
            iterate = splitting.iterate
            g = iterate[-1, :-1]

            # Solve the user's problem with g @ x + ‖x‖² / (4 · PENALTY) in place of the volatility.
            q = program.q.copy()
            q[columns] += weight * (g + portfolio(y) / (2 * PENALTY)) @ to_x
            q[term.column] -= multiplier
            seconds = master.search.seconds_left
            solution = solve_newton_step(replace(program, q=q), hessian, columns, y, seconds)
            if solution.has_point:
                y = solution.y

            # The proximal step: project Σ on the box, and move g along that portfolio.
            proximal = np.ones_like(iterate)
            proximal[:-1, :-1] = box.nearest(iterate[:-1, :-1])
            proximal[-1, :-1] = proximal[:-1, -1] = g + portfolio(y) / (2 * PENALTY)

            # Project the reflection on the semidefinite cone, and update the iterate.
            correction = negative_part(2 * proximal - iterate)
            splitting.iterate = iterate + RELAXATION * (proximal + correction - iterate)

        # Any N ⪰ 0 bounds the worst variance from above, by the maximum over the box of
        # ⟨Σ, xxᵀ + N⟩. Leave the measure a good N: the scaled Schur complement of the correction.
        x = portfolio(y)
        border = correction[-1, :-1]
        complement = correction[-1, -1] * correction[:-1, :-1] - np.outer(border, border)
        measure.dual_matrix = 4 * PENALTY**2 * complement / (x @ x or 1.0)
        return y, proximal[:-1, :-1]
