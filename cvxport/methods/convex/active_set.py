"""The active-set method: an exact subproblem on the few scenarios near the threshold.

At the optimum about as many scenarios sit on the threshold as there are assets. Newton steps on a
smoothed measure find out roughly which. Then a subproblem gives those a row each and merges the
rest, and is solved again with any that turned out to be on the wrong side.

Where the measures are hinges in the objective and the master is small, ``screening``
takes the same steps in dense matrices, on a few thousand scenarios. The general way here serves
everything else, and takes over if that fails.
"""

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

#: Newton's method only has to find the band, so it is not given long.
MAX_STEPS = 25
#: An entry below this share of its unit is a solver's error, and not a holding.
UNHELD = 1e-7
#: The simplex method takes a few steps for each asset held. With more than this, an interior-point
#: method is quicker.
FEW_HELD = 24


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
        descent = None
        if self.band is None and can_screen(master):
            y = (descent := Descent(master)).y if start.y is None else start.y
            if (solution := solve_screened(master, y)) is not None:
                return solution
        # A loss vector given entry by entry would have an N × N Hessian, so it goes without the
        # Newton steps.
        if descent is None and not any(term.measure.increasing for term in master.terms):
            descent = Descent(master, start.y)
        models = list(locate_bands(master, descent, self.band).values())
        held = 0 if descent is None else max(_held(term, descent) for term in master.terms)
        while True:
            solution = solve_relaxation(
                master, models, held > FEW_HELD and master.search.tolerance >= CONVEX_TOLERANCE
            )
            master.record(solution)
            if master.search.done or not master.refine(models, solution.y):
                return solution


class ScreeningOnly(MasterMethod):
    """The quick part of ``ActiveSet`` alone, as a try. It fails where many scenarios tie, as in an
    empty portfolio.
    """

    name = ActiveSet.name

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        y = Descent(master).y if start.y is None else start.y
        return solve_screened(master, y) or Solution("failed")


def locate_bands(
    master: Master, descent: Descent | None, band: int | None = None
) -> dict[int, LowerModel]:
    """Move ``descent`` near the optimum. Return a lower model there for each piecewise linear term,
    by its number.
    """
    terms = master.terms
    bands = {
        k: band or _band_size(term, descent)
        for k, term in enumerate(terms)
        if term.measure.cost_hints().pieces
    }
    if descent is not None and (smoothed := descent.smooth_models(range(len(terms)), bands)):
        others = {k: term.cuts() for k, term in enumerate(terms) if k not in smoothed}
        try:
            for _ in range(MAX_STEPS):
                before = descent.y
                if not descent.step(smoothed, dict(others)).has_point or descent.has_run_away:
                    break
                master.search.step()
                is_still = np.abs(descent.y - before)[descent.columns].max(initial=0) < UNHELD
                if is_still or all(model.is_settled for model in smoothed.values()):
                    break
        except LimitError:
            master.offer(descent.y)
            raise
    y = None if descent is None else descent.y
    return {k: terms[k].measure.lower_model(terms[k].start(y, size)) for k, size in bands.items()}


def _band_size(term: Term, descent: Descent | None) -> int:
    """About as many scenarios end on the threshold as there are assets held. The band is a few
    times that.
    """
    held = (
        _held(term, descent)
        if descent is not None and descent.is_warm
        else len(term.argument.offset)
    )
    return max(min(6 * held + 100, term.measure.cost_hints().pieces // 3), 1)


def _held(term: Term, descent: Descent) -> int:
    matrix = term.argument.matrix
    # A variation on the master may have more variables.
    holdings = matrix @ descent.y[: matrix.shape[1]]
    return int(np.count_nonzero(np.abs(holdings) > UNHELD * np.abs(matrix.data).max(initial=0)))
