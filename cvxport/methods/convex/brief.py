"""A brief try of a method that is quicker where it works, before one that solves the whole problem at once.

Screening, cuts and Newton's method find the few scenarios or the curvature that decide the optimum. Where many
scenarios tie, as all do in an empty portfolio, there are none to find. A method that takes them all does not mind.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.solvers.dispatch import QUICK_DAQP_WIDTH
from cvxport.errors import SolverError
from cvxport.measures.cuts import Faceted
from cvxport.measures.measure import Measure, hints_of
from cvxport.methods.convex.active_set import ActiveSet
from cvxport.methods.convex.cutting_planes import FewCuts
from cvxport.methods.convex.descent import Descent
from cvxport.methods.convex.dual_lp import DualLP
from cvxport.methods.convex.interior_point import InteriorPoint
from cvxport.methods.convex.newton import Newton
from cvxport.methods.convex.screening import can_screen, extra_variables, solve_screened
from cvxport.methods.convex.sifting import with_sifting
from cvxport.methods.master import Master
from cvxport.methods.method import MOST_MISSES, MasterMethod, Method, WarmStart, WholeMethod

#: From a warm start Newton's method takes three to five steps.
NEWTON_STEPS = 7
#: Cuts are tried from this many scenarios. Where every asset may be held, they need this many for each.
CUT_ROWS, CUT_ROWS_PER_ASSET = 700, 60
#: Screening is quickest up to this many assets, and in a linear program from this many scenarios.
SCREENED_ASSETS, SCREENED_LINEAR_ROWS = 64, 700
#: Screening and Newton's method pay only in a *lean* master, which has at most this many variables besides the weights.
LEAN = 10
#: From a cold start screening takes this many scenarios for each asset. The second figure is enough against the
#: interior-point method, in a narrow or a quadratic program.
ROWS_PER_ASSET, FEW_ROWS_PER_ASSET = 10, 4
#: From a warm start it takes this many for each asset, and Newton's method takes the second figure in all.
WARM_ROWS_PER_ASSET, SMOOTH_ROWS = 7, 500


@dataclass(frozen=True)
class Shortcut(MasterMethod):
    """The method ``brief``, or screening if there is none; then ``sure``, if there is no proof."""

    name = ActiveSet.name
    condenses = "if it pays"
    sure: MasterMethod
    brief: Newton | FewCuts | None = None

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        if start.misses < MOST_MISSES and self._is_possible(master, start):
            start.misses += 1
            with suppress(SolverError):
                if (solution := self._try(master, start)) is not None and master.search.proven:
                    start.misses = 0
                    return solution
        master.search.method = self.sure.name
        return self.sure._solve(master, start)

    def _is_possible(self, master: Master, start: WarmStart) -> bool:
        if self.brief is None:
            return can_screen(master)
        if isinstance(self.brief, Newton):
            return start.y is not None
        # Beside a benchmark there is a position in every asset, and so as many cuts bind.
        return master.program.is_polyhedral and not any(term.argument.offset.any() for term in master.terms)

    def _try(self, master: Master, start: WarmStart) -> Solution | None:
        master.search.method = (self.brief or ActiveSet).name
        if self.brief is not None:
            return self.brief._solve(master, start)
        return solve_screened(master, Descent(master).y if start.y is None else start.y, start)


def with_cuts(method: MasterMethod, measures: Sequence[Measure], assets: int, holds_few: bool) -> MasterMethod:
    """For measures that a few cuts settle if few assets are held, as in a long-only linear program."""
    if not isinstance(method, InteriorPoint) or not all(isinstance(each, Faceted) for each in measures):
        return method
    rows = sum(hints_of(each).scenarios for each in measures)
    pays = rows >= max(CUT_ROWS, 0 if holds_few else CUT_ROWS_PER_ASSET * assets)
    return Shortcut(method, FewCuts()) if pays else method


def with_shortcut(method: Method, measures: Sequence[Measure], assets: int, extra: int, is_linear: bool) -> Method:
    """For a cold start on a problem that can be screened, with ``extra`` variables besides the weights."""
    if not isinstance(method, InteriorPoint | DualLP) or extra > LEAN:
        return method
    is_easy = isinstance(method, InteriorPoint) and (assets <= SCREENED_ASSETS or not is_linear)
    least = FEW_ROWS_PER_ASSET * assets if is_easy else max(ROWS_PER_ASSET * assets, SCREENED_LINEAR_ROWS)
    return Shortcut(method) if sum(hints_of(each).pieces for each in measures) >= least else method


def with_warm_shortcut(method: MasterMethod, master: Master) -> MasterMethod:
    """For a series of solves of this master that each start near their optimum."""
    if not isinstance(method, WholeMethod):
        return method
    return _warm_shortcut(method, master) or with_sifting(method, master)


def _warm_shortcut(method: WholeMethod, master: Master) -> Shortcut | None:
    if not master.terms or extra_variables(master) > LEAN:
        return None
    hints, weights = [hints_of(term.measure) for term in master.terms], master.argument_columns
    if (rows := sum(each.pieces or each.scenarios for each in hints)) < WARM_ROWS_PER_ASSET * len(weights):
        return None
    if can_screen(master):
        return Shortcut(method)
    is_smooth = rows >= SMOOTH_ROWS and all(each.smooth and term.price for each, term in zip(hints, master.terms))
    # Without floors on the weights, Newton's proof takes a pass for each of them.
    has_floors = master.program.is_polyhedral and np.isfinite(master.program.box[0][weights]).all()
    is_narrow = len(weights) <= QUICK_DAQP_WIDTH  # With more its steps are slow, and sifting saves more.
    return Shortcut(method, Newton(NEWTON_STEPS)) if is_smooth and has_floors and is_narrow else None
