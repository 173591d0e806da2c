"""Newton's method for smooth measures, with a bound from their tangents.

The steps are in ``descent``. This module has the loop, and four ways to prove a bound, from the
cheapest to the most costly:

1. The multipliers of the step's own subproblem.
2. The master with all the tangents so far.
3. Where the optimum is on a kink of a measure, the planes that meet there (``corners``).
4. The master with further tangents, taken at the vertices of a small simplex around the point.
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
from cvxport.methods.convex.active_set import working_set_models
from cvxport.methods.convex.corners import try_corners
from cvxport.methods.convex.descent import Descent
from cvxport.methods.master import Master
from cvxport.methods.method import MasterMethod, integer_part
from cvxport.methods.relaxation import block_ray, solve_relaxation
from cvxport.methods.search import OutOfSteps
from cvxport.methods.stall import Stall
from cvxport.methods.subproblem import judged, solve_program
from cvxport.methods.warm_start import WarmStart

#: The most entries that a measure's argument may have, since its Hessian is a dense square matrix.
MAX_HESSIAN_SIZE = 5000
#: The method has stalled if neither the gap nor the step length has halved in this many steps.
STALL_STEPS = 8
#: A measure with only cuts converges slowly, so each entry of its argument adds this many steps
#: to STALL_STEPS.
STALL_STEPS_PER_ENTRY = 5
#: Once the gap is closed, up to this many more steps may look for a point that violates the
#: constraints less.
MAX_STEPS_AFTER_PROOF = 2
#: The master with all the tangents so far is solved for a bound once in this many steps.
ALL_TANGENTS_PERIOD = 4
#: In scaled units, a step shorter than this is also followed by a solve with all the tangents.
SHORT_STEP = 1e-2
#: In scaled units, after a step shorter than this the point is also tried with its entries that
#: are almost on a bound put exactly there.
SNAP_STEP = 1e-4
#: In scaled units, a step shorter than this means that the point has converged. If the gap is
#: still open, tangents are then taken on a simplex around the point.
CONVERGED_STEP = 1e-6
#: In scaled units, the distance from the point to that simplex's vertices. The bound from the
#: tangents there is below the optimum by about the square of this.
SIMPLEX_RADIUS = 1e-4
#: A step shorter than this fraction of the one before shows fast convergence. The simplex of
#: tangents takes a pass over the scenarios for each asset, so it may then be put off.
FAST_CONVERGENCE_RATIO = 0.3
#: While convergence is fast, the simplex of tangents is put off if the relative gap is below this.
NEARLY_CLOSED_GAP = 1e-4
#: While convergence is fast, the simplex of tangents is put off if the matrix of scenarios has at
#: least this many entries.
COSTLY_PASS_ENTRIES = 1e6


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
        long = [atom for atom in smooth if atom.args[0].size > MAX_HESSIAN_SIZE]
        if long:
            return f"the Hessian of {describe(long[0])} would have over {MAX_HESSIAN_SIZE} rows"
        return integer_part(problem)

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search = master.search
        descent = Descent(master, start.y)
        smooth_models, lower_models, stall = _set_up(master, descent)
        scenarios = sum(hints_of(term.measure).scenarios for term in master.terms)
        is_pass_costly = scenarios * len(descent.columns) >= COSTLY_PASS_ENTRIES
        has_simplex = False
        last_length = np.inf
        proven_steps = 0

        for count in range(1, self.max_steps + 1):
            # Take a step, and offer the new point to the judge.
            previous = descent.y
            step = descent.step(smooth_models, lower_models)
            models = [lower_models.get(k) or descent.tangents[k] for k in range(len(master.terms))]
            if not step.has_point or descent.has_diverged:
                # These raise if the problem is unbounded or infeasible. Otherwise the next step
                # starts from the solution of the cutting-plane model.
                block_ray(master, models, near=descent.y)
                descent.y = solve_relaxation(master, models).y[: len(descent.y)]
            master.offer(descent.y)
            length = descent.distance_from(previous)
            corners = _corners(master, smooth_models, descent.y)

            # Prove a bound from the step's multipliers. Repairing them is slow, so it is done only
            # if the bound could then close the gap.
            useful_bound = max(master.cutoff, search.worth)
            step = _prove_by_step(master, step, length, useful_bound)

            # Prove a bound from all the tangents. The periodic solve also repairs multipliers whose
            # bound cannot close the gap yet.
            is_periodic = count % ALL_TANGENTS_PERIOD == 0
            if not search.done and (is_periodic or length < SHORT_STEP or corners):
                worth = search.worth if is_periodic else useful_bound
                _prove_by_tangents(master, models, corners, worth)

            # The gap may be open only because a solver left some weights slightly off their bounds.
            if not search.done and length < SNAP_STEP:
                search.offer_snapped()

            # As a last resort, take tangents all round the point.
            is_fast = length < FAST_CONVERGENCE_RATIO * last_length
            should_wait = is_fast and (is_pass_costly or search.gap < NEARLY_CLOSED_GAP)
            if not search.done and length < CONVERGED_STEP and not (should_wait or has_simplex):
                has_simplex = True
                _add_simplex_tangents(master, descent, smooth_models)
                _prove_by_tangents(master, models, {}, search.worth)
            last_length = length

            # Test for termination.
            search.step()
            proven_steps += search.proven
            if search.done or proven_steps > MAX_STEPS_AFTER_PROOF:
                return step
            if stall.is_reached(search.gap, length):
                raise SolverError("newton stopped making progress")
        raise OutOfSteps(f"newton did not converge in {self.max_steps} steps")


def _set_up(
    master: Master, descent: Descent
) -> tuple[dict[int, SmoothModel], dict[int, LowerModel], Stall]:
    """A smooth model or else a lower model for each term, by its number; and the test for a stall.

    If some measure is piecewise linear, ``descent`` is first moved near the optimum, to choose the
    scenarios of that measure's lower model.
    """
    terms = master.terms
    hints = [hints_of(term.measure) for term in terms]
    has_piecewise_linear = any(each.pieces and not each.smooth for each in hints)
    working_sets = working_set_models(master, descent) if has_piecewise_linear else {}
    smooth_models = descent.smooth_models(k for k, each in enumerate(hints) if each.smooth)
    lower_models = {k: model for k, model in working_sets.items() if k not in smooth_models}
    stall_steps = STALL_STEPS
    for k, term in enumerate(terms):
        if k not in smooth_models and k not in lower_models:
            lower_models[k] = term.measure.lower_model(term.start())
            stall_steps += STALL_STEPS_PER_ENTRY * len(term.argument.offset)
    return smooth_models, lower_models, Stall(stall_steps)


def _prove_by_step(master: Master, step: Solution, length: float, worth: float) -> Solution:
    """Report the bound that the multipliers of a step prove, and return the step with that bound.

    The multipliers are not repaired if the bound would stay below ``worth``.
    """
    if not step.has_point or step.program is None:
        return step
    # A short step is followed by a solve with all the tangents. For a linear program that proves
    # more than a repair would, so any finite bound is enough here.
    is_repair_needless = length < SHORT_STEP and step.program.is_linear
    enough = -np.inf if is_repair_needless else master.cutoff
    step = judged(step.program, step, worth=worth, enough=enough)
    master.prove(step)
    return step


def _prove_by_tangents(
    master: Master, models: list[LowerModel], corners: dict[int, Corner], worth: float
) -> None:
    """Report the bound of the master with all the tangents so far, and then try the ``corners``."""
    search = master.search
    rows = [model.rows() for model in models]
    solution = solve_program(master.assemble(rows).program, search.seconds_left, worth=worth)
    if solution.is_infeasible:
        solution = search.require_point(solution)
    master.prove(solution)
    if corners and not search.done:
        try_corners(master, rows, corners)


def _add_simplex_tangents(master: Master, descent: Descent, numbers: Iterable[int]) -> None:
    """Add tangents of the numbered terms at the vertices of a small simplex around the point.

    If the weights have no bounds, one tangent proves a finite bound only where the Lagrangian's
    gradient is zero to rounding error. Tangents on all sides of the optimum always prove one.
    """
    count = len(descent.columns)
    for vertex in [*np.eye(count), -np.ones(count) / np.sqrt(count)]:
        master.search.check_time()
        y = descent.y.copy()
        y[descent.columns] += SIMPLEX_RADIUS * vertex
        for number in numbers:
            descent.tangents[number].add(master.terms[number].cut(y))


def _corners(master: Master, models: dict[int, SmoothModel], y: Array) -> dict[int, Corner]:
    """The kinks that the steps seem to be converging to, by the number of their term."""
    found = {k: model.corner(master.terms[k].argument.at(y)) for k, model in models.items()}
    return {k: corner for k, corner in found.items() if corner is not None}
