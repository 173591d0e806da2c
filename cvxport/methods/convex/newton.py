"""Newton's method for smooth measures. Its subproblems have a size that does not depend on the
scenarios.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import measure_atoms
from cvxport.atoms.readable import describe
from cvxport.conic.program import Solution
from cvxport.data.checks import Array, whole_number
from cvxport.errors import SolverError
from cvxport.measures.measure import hints_of
from cvxport.measures.models import Corner, LowerModel, SmoothModel
from cvxport.methods.convex.active_set import locate_bands
from cvxport.methods.convex.corners import try_corners
from cvxport.methods.convex.descent import Descent
from cvxport.methods.master import Master
from cvxport.methods.method import MasterMethod, integer_part
from cvxport.methods.relaxation import block_ray, solve_relaxation
from cvxport.methods.search import OutOfSteps
from cvxport.methods.stall import Stall
from cvxport.methods.subproblem import judged, solve_program
from cvxport.methods.warm_start import WarmStart

#: The Hessian has a row and a column for each entry of a measure's argument.
LONGEST_ARGUMENT = 5000
#: It has stalled if in this many steps neither the gap nor the step has halved. Cuts get this many
#: more per entry.
PATIENCE, PATIENCE_PER_ENTRY = 8, 5
#: Once the answer is proven, this many more steps may look for a point that leans less on the
#: tolerance.
CLEANING_STEPS = 2
#: All the tangents are solved together every so many steps, and after each that is this short in
#: scaled units.
TANGENTS_EVERY, SHORT_STEP = 4, 1e-2
#: After a step as short as CONVERGED the point is surrounded at this RADIUS, whose square is what
#: the bound loses.
CONVERGED, RADIUS = 1e-6, 1e-4
#: That takes a pass for each asset. So it waits while each step is below this share of the last,
#: provided that the gap is as small as the second figure, or that a pass reads as many entries as
#: the third.
CONVERGING, NEARLY_CLOSED, COSTLY_PASS = 0.3, 1e-4, 1e6


@dataclass(frozen=True)
class Newton(MasterMethod):
    r"""Newton's method, for measures with a Hessian, such as EVaR, as objective or limit.

    Each step solves the problem with every smooth measure replaced by its second-order model at the
    last point,

    .. math:: \rho(w_k) + \nabla\rho(w_k)^\top d + \frac{1}{2} d^\top \nabla^2\rho(w_k)\, d,

    so its size does not depend on the number of scenarios. The tangents give the bound. Any other
    measures beside them get lower models.

    Parameters
    ----------
    max_steps : int
        The most steps to take. It stops sooner if it stalls.

    References
    ----------
    Nocedal and Wright (2006), Numerical Optimization, chapter 18: sequential quadratic programming.

    Examples
    --------
    >>> returns = np.random.default_rng(0).normal(0.001, [0.01, 0.02], (5000, 2))
    >>> w = cx.Weights(["bonds", "stocks"])
    >>> problem = cp.Problem(cp.Minimize(cx.evar(w, returns)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, cx.Newton())
    >>> result.status, result[w].round(1).to_dict()
    ('optimal', {'bonds': 0.8, 'stocks': 0.2})
    """

    name = "newton"
    max_steps: int = 300

    def __post_init__(self) -> None:
        whole_number(self.max_steps, "max_steps")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        smooth = [atom for atom in measure_atoms(problem) if hints_of(atom.measure).smooth]
        if not smooth:
            return "it needs a smooth measure such as evar, and the problem has none"
        if long := [atom for atom in smooth if atom.args[0].size > LONGEST_ARGUMENT]:
            return f"the Hessian of {describe(long[0])} would have over {LONGEST_ARGUMENT} rows"
        return integer_part(problem)

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search, terms, descent = master.search, master.terms, Descent(master, start.y)
        hints = [hints_of(term.measure) for term in terms]
        models = (
            locate_bands(master, descent)
            if any(each.pieces and not each.smooth for each in hints)
            else {}
        )
        smoothed = descent.smooth_models(k for k, each in enumerate(hints) if each.smooth)
        models = {k: model for k, model in models.items() if k not in smoothed}
        others = [k for k in range(len(terms)) if k not in models and k not in smoothed]
        models |= {k: terms[k].measure.lower_model(terms[k].start()) for k in others}
        is_surrounded, last_length, proofs = False, np.inf, 0
        is_costly = sum(each.scenarios for each in hints) * len(descent.columns) >= COSTLY_PASS
        stall = Stall(
            PATIENCE + PATIENCE_PER_ENTRY * sum(len(terms[k].argument.offset) for k in others)
        )

        for count in range(1, self.max_steps + 1):
            before, step = descent.y, descent.step(smoothed, models)
            every_model = [models.get(k) or descent.tangents[k] for k in range(len(terms))]
            if not step.has_point or descent.has_run_away:
                # Either the problem is infeasible or unbounded, which this raises, or a cutting
                # plane helps out.
                block_ray(master, every_model, near=descent.y)
                descent.y = solve_relaxation(master, every_model).y[: len(descent.y)]
            master.offer(descent.y)
            length = np.abs(descent.y - before)[descent.columns].max(initial=0)
            corners = _corners(master, smoothed, descent.y)
            # Mending a bound is slow, so most must promise to close the gap.
            worth = max(master.cutoff, search.worth)
            if step.has_point and step.program is not None:
                # After a short step the tangents are solved together, and for a linear program that
                # proves more.
                enough = (
                    -np.inf if length < SHORT_STEP and step.program.is_linear else master.cutoff
                )
                master.prove(step := judged(step.program, step, worth=worth, enough=enough))
            if not search.done and (count % TANGENTS_EVERY == 0 or length < SHORT_STEP or corners):
                _prove_by_tangents(
                    master, every_model, corners, worth if count % TANGENTS_EVERY else search.worth
                )
            # A solver's noise at a bound may be all that is wrong.
            if not search.done and length < RADIUS:
                search.offer_snapped()
            waits = length < CONVERGING * last_length and (is_costly or search.gap < NEARLY_CLOSED)
            last_length = length
            if not search.done and length < CONVERGED and not (waits or is_surrounded):
                is_surrounded = True
                _surround(master, descent, smoothed)
                _prove_by_tangents(master, every_model, {}, search.worth)
            search.step()
            proofs += search.proven
            if search.done or proofs > CLEANING_STEPS:
                return step
            if stall.is_reached(search.gap, length):
                raise SolverError("newton stopped making progress")
        raise OutOfSteps(f"newton did not converge in {self.max_steps} steps")


def _prove_by_tangents(
    master: Master, models: list[LowerModel], corners: dict[int, Corner], worth: float
) -> None:
    """All the tangents so far give a better bound than the last alone. At a kink, its planes give
    an exact one.
    """
    rows = [model.rows() for model in models]
    tangents = solve_program(master.assemble(rows).program, master.search.seconds_left, worth=worth)
    master.prove(master.search.require_point(tangents) if tangents.is_infeasible else tangents)
    if corners and not master.search.done:
        try_corners(master, rows, corners)


def _surround(master: Master, descent: Descent, numbers: Iterable[int]) -> None:
    """Take tangents at the corners of a small simplex around the point.

    Where no limit confines the weights, one tangent proves nothing unless it is flat to rounding.
    These always do.
    """
    count = len(descent.columns)
    for corner in [*np.eye(count), -np.ones(count) / np.sqrt(count)]:
        master.search.check_time()
        y = descent.y.copy()
        y[descent.columns] += RADIUS * corner
        for number in numbers:
            term = master.terms[number]
            descent.tangents[number].add(term.cut(y))


def _corners(master: Master, smoothed: dict[int, SmoothModel], y: Array) -> dict[int, Corner]:
    found = {k: model.corner(master.terms[k].argument.at(y)) for k, model in smoothed.items()}
    return {k: corner for k, corner in found.items() if corner is not None}
