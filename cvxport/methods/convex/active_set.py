"""The active-set method: an exact subproblem on the few scenarios near the threshold.

At the optimum, about as many scenarios have a loss equal to the threshold (for CVaR, the value at
risk) as there are assets held. The method has three steps:

1. Newton steps on a smoothed measure find approximately which scenarios those are.
2. A subproblem gives a row to each scenario in that working set, and aggregates the others on each
   side of the threshold. Its optimum is a lower bound.
3. Scenarios that ended on the other side of the threshold join the working set, and step 2 repeats.

If the measures are hinge measures in the objective and the master is small, ``screening`` takes
similar steps faster, in dense matrices. This module handles all other problems, and takes over if
screening fails.
"""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.conic.program import Solution
from cvxport.data.checks import whole_number
from cvxport.errors import LimitError
from cvxport.measures.models import LowerModel
from cvxport.methods.convex.descent import Descent
from cvxport.methods.convex.screening.solve import can_screen, solve_screened
from cvxport.methods.master import Master, Term
from cvxport.methods.method import MasterMethod, not_piecewise_linear
from cvxport.methods.relaxation import solve_relaxation
from cvxport.methods.warm_start import WarmStart
from cvxport.proof.tolerances import CONVEX_TOLERANCE

#: The most Newton steps on the smoothed measures. They only choose the first working set of
#: scenarios, so they need not converge.
MAX_NEWTON_STEPS = 25
#: In scaled units, a Newton step shorter than this has converged.
CONVERGED_STEP = 1e-7
#: In scaled units, a weight below this is a solver's error, and the asset does not count as held.
MIN_HOLDING = 1e-7
#: With more assets held than this, subproblems go to the interior-point solver. The simplex method
#: takes a few steps for each asset held, so it is quicker only with fewer.
MAX_HELD_FOR_SIMPLEX = 24
#: The first working set has this many scenarios for each asset held, plus SPARE_SCENARIOS.
SCENARIOS_PER_HOLDING = 6
#: The first working set has this many scenarios besides those for each asset held.
SPARE_SCENARIOS = 100


@dataclass(frozen=True)
class ActiveSet(MasterMethod):
    """An exact subproblem on the few scenarios that are near the threshold of the tail.

    It is for measures that are piecewise linear in the scenarios: CVaR, deviation CVaR, MAD, LSAD,
    the worst loss, simple recourse, Gini and spectral measures. Newton steps on a smoothed measure
    find the scenarios near the threshold. These get a row each and the rest are merged, which gives
    a lower bound. Any that end on the wrong side get a row too, until the gap closes.

    Parameters
    ----------
    band : int, optional
        How many scenarios start with a row each. By default it is a few times the number of assets.

    Examples
    --------
    >>> returns = np.random.default_rng(0).normal(0.001, [0.01, 0.02], (5000, 2))
    >>> w = cx.Weights(["bonds", "stocks"])
    >>> problem = cp.Problem(cp.Minimize(cx.mad(w, returns)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, cx.ActiveSet())
    >>> result.status, result[w].round(1).to_dict()
    ('optimal', {'bonds': 0.8, 'stocks': 0.2})
    """

    name = "active-set"
    band: int | None = None

    def __post_init__(self) -> None:
        if self.band is not None:
            whole_number(self.band, "band")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return not_piecewise_linear(problem)

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        search = master.search

        # Try screening, which is quicker where it applies.
        descent = None
        if self.band is None and can_screen(master):
            y = start.y
            if y is None:
                descent = Descent(master)
                y = descent.y
            if (solution := solve_screened(master, y)) is not None:
                return solution

        # Step 1: choose the working sets. A measure of a vector of N losses would have an N × N
        # Hessian, so its working set is chosen without Newton steps.
        has_loss_vector = any(term.measure.increasing for term in master.terms)
        if descent is None and not has_loss_vector:
            descent = Descent(master, start.y)
        models = list(working_set_models(master, descent, self.band).values())
        held = 0 if descent is None else max(_count_held(term, descent) for term in master.terms)
        use_interior_point = held > MAX_HELD_FOR_SIMPLEX and search.tolerance >= CONVEX_TOLERANCE

        # Steps 2 and 3: solve, and enlarge the working sets, until the gap closes.
        while True:
            solution = solve_relaxation(master, models, use_interior_point)
            master.record(solution)
            if search.done or not master.refine(models, solution.y):
                return solution


class ScreeningOnly(MasterMethod):
    """The screening of ``ActiveSet`` alone, which the planner tries before a slower method.

    Screening fails where many scenarios have the same loss, as they do for an empty portfolio.
    """

    name = ActiveSet.name

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        y = Descent(master).y if start.y is None else start.y
        return solve_screened(master, y) or Solution("failed")


def working_set_models(
    master: Master, descent: Descent | None, size: int | None = None
) -> dict[int, LowerModel]:
    """A lower model near the optimum for each piecewise linear term, by the term's number.

    Each model has a row for each of ``size`` scenarios nearest the threshold. ``descent``, if
    given, is moved near the optimum first.
    """
    terms = master.terms
    sizes = {
        k: size or _default_size(term, descent)
        for k, term in enumerate(terms)
        if term.measure.cost_hints().pieces
    }
    y = None
    if descent is not None:
        _approach_optimum(master, descent, sizes)
        y = descent.y
        if size is None:
            sizes = {k: _size_near_optimum(terms[k], descent, sizes[k]) for k in sizes}
    return {k: terms[k].measure.lower_model(terms[k].start(y, sizes[k])) for k in sizes}


def _approach_optimum(master: Master, descent: Descent, sizes: dict[int, int]) -> None:
    """Take Newton steps on smoothed measures, until working sets of these sizes can be chosen."""
    smooth_models = descent.smooth_models(range(len(master.terms)), sizes)
    if not smooth_models:
        return
    cuts: dict[int, LowerModel] = {
        k: term.cuts() for k, term in enumerate(master.terms) if k not in smooth_models
    }
    try:
        for _ in range(MAX_NEWTON_STEPS):
            previous = descent.y
            step = descent.step(smooth_models, cuts)
            if not step.has_point or descent.has_diverged:
                return
            master.search.step()
            has_converged = descent.distance_from(previous) < CONVERGED_STEP
            if has_converged or all(model.is_settled for model in smooth_models.values()):
                return
    except LimitError:
        master.offer(descent.y)  # Time is up, and this is the best point so far.
        raise


def _default_size(term: Term, descent: Descent | None) -> int:
    """The size of a first working set: a few scenarios for each asset held, up to a third of all.

    Without a warm start, every asset is assumed to be held.
    """
    held = len(term.argument.offset)
    if descent is not None and descent.is_warm:
        held = _count_held(term, descent)
    wanted = SCENARIOS_PER_HOLDING * held + SPARE_SCENARIOS
    return max(min(wanted, term.measure.cost_hints().pieces // 3), 1)


def _size_near_optimum(term: Term, descent: Descent, smoothed: int) -> int:
    """The size of the working set, after Newton steps that smoothed this many scenarios.

    With h assets held, the smoothed optimum is about √(smoothed · h) scenarios from the true one on
    either side.
    """
    held = _count_held(term, descent)
    wanted = max(SCENARIOS_PER_HOLDING * held, 2 * math.isqrt(smoothed * held)) + SPARE_SCENARIOS
    return min(wanted, smoothed)


def _count_held(term: Term, descent: Descent) -> int:
    """How many of the weights in the term's argument are nonzero at the current point."""
    matrix = term.argument.matrix
    # The program of a ratio or a tree's node may have extra variables after the master's own.
    holdings = matrix @ descent.y[: matrix.shape[1]]
    unit = np.abs(matrix.data).max(initial=0)
    return int(np.count_nonzero(np.abs(holdings) > MIN_HOLDING * unit))
