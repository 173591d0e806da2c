"""A better cut for the worst-case volatility: the matrix that is worst at the *optimal* portfolio.

That one alone would close the gap. The worst matrix at the master's solution zigzags, because the
optimum has many weights at zero, where the worst matrix is not unique. So run the projection method
on Lobo's max-min problem (4.11).
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.solvers.dispatch import solve_curved
from cvxport.data.checks import Array
from cvxport.measures.models import LowerModel
from cvxport.measures.robust.matrix_cuts import MatrixCuts
from cvxport.measures.robust.projection import RELAXATION, Box, negative_part
from cvxport.measures.robust.worst_volatility import WorstVolatility
from cvxport.methods.master import Master
from cvxport.methods.warm_start import Splitting

#: Splitting steps between two master problems.
STEPS = 60
#: The splitting's penalty parameter, for a portfolio of unit length.
PENALTY = 0.2
#: In scaled units: the curvature that keeps a step finite, and the least multiplier of a measure
#: that matters.
DAMPING, LEAST_PRICE = 1e-6, 1e-9


class LookAhead:
    def __init__(self, splitting: Splitting) -> None:
        self._last = splitting

    def add_cut(self, master: Master, model: LowerModel, solution: Solution) -> bool:
        """Tell whether that was possible: it takes a box of covariances, and a problem with no
        other measure.
        """
        term, base = master.terms[0], master.program
        measure, y = term.measure, solution.y[: base.width]
        if not (
            isinstance(measure, WorstVolatility)
            and isinstance(model, MatrixCuts)
            and solution.z.size
        ):
            return False
        price = (base.P @ y + base.q + base.A.T @ solution.z[: len(base.b)])[term.column]
        self._last.length = self._last.length or float(
            np.linalg.norm(measure.scale * term.argument.at(y))
        )
        if (
            measure.box is None
            or len(master.terms) > 1
            or not (price > LEAST_PRICE and self._last.length)
        ):
            return False
        y, state = self._split(master, measure, measure.box, y, price)
        if (member := measure.box.repaired(state)) is not None:
            measure.member = member
            model.add(member)
        master.offer(y)
        return True

    def _split(
        self,
        master: Master,
        measure: WorstVolatility,
        box: Box,
        y: Array,
        price: float,
    ) -> tuple[Array, Array]:
        """Douglas–Rachford steps on [[Σ, g], [gᵀ, 1]] ⪰ 0, which says that g @ x is at most the
        volatility under Σ.

        Σ is projected on the box, and g moves by the portfolio that best answers it under the
        user's constraints.
        """
        term, base, count = master.terms[0], master.program, len(measure.scale)
        columns = np.r_[master.argument_columns, term.column]
        to_x = (
            measure.scale[:, None] / self._last.length * term.argument.matrix[:, columns].toarray()
        )
        weight = price * self._last.length / term.unit
        hessian = weight / (2 * PENALTY) * to_x.T @ to_x + DAMPING * np.eye(len(columns))
        if not self._last.iterate.size:
            self._last.iterate = np.block(
                [[measure.member, np.zeros((count, 1))], [np.zeros(count), 1.0]]
            )

        def portfolio(y: Array) -> Array:
            return measure.scale * term.argument.at(y) / self._last.length

        for _ in range(STEPS):
            master.search.check_time()
            state, q = self._last.iterate, base.q.copy()
            q[columns] += weight * (state[-1, :-1] + portfolio(y) / (2 * PENALTY)) @ to_x
            q[term.column] -= price
            answer = solve_curved(
                replace(base, q=q), hessian, columns, y, master.search.seconds_left
            )
            y = answer.y if answer.has_point else y
            inside = np.ones_like(state)
            inside[:-1, :-1] = box.nearest(state[:-1, :-1])
            inside[-1, :-1] = inside[:-1, -1] = state[-1, :-1] + portfolio(y) / (2 * PENALTY)
            excess = negative_part(2 * inside - state)
            self._last.iterate = state + RELAXATION * (inside + excess - state)
        # The Schur complement of the last projection's excess serves as N in the upper bound for
        # this portfolio.
        x, edge, corner = portfolio(y), excess[-1, :-1], excess[-1, -1]
        measure.price = (
            4 * PENALTY**2 * (corner * excess[:-1, :-1] - np.outer(edge, edge)) / (x @ x or 1.0)
        )
        return y, inside[:-1, :-1]
