"""The planner: two ordered tables that map the features of a compiled problem to methods.

The first rule of ``METHODS`` that applies gives the method, and each later one that applies gives a
fall-back. If the method takes all the scenarios at once, the first rule of ``TRIES`` that applies
gives a quicker way, with a budget, to run before it. If there is none, and many variables have
bounds, it starts on a working set of them. Subproblems get neither. The choice is logged to
``cvxport.planner`` at level INFO. docs/methods.md prints both tables, and a test keeps it up to
date.

N is the number of scenarios, and n the number of assets.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from cvxport.conic.program import Solution
from cvxport.conic.solvers.dense import DENSE_ENTRIES
from cvxport.conic.solvers.dispatch import QUICK_DAQP_WIDTH
from cvxport.errors import SolverError
from cvxport.methods.convex.active_set import ActiveSet, ScreeningOnly
from cvxport.methods.convex.cutting_planes import CuttingPlanes, FewCuts
from cvxport.methods.convex.dense_qp import DenseQP
from cvxport.methods.convex.dual_lp import DualLP
from cvxport.methods.convex.dual_newton import DualNewton
from cvxport.methods.convex.features import Features, Purpose
from cvxport.methods.convex.interior_point import InteriorPoint
from cvxport.methods.convex.newton import LONGEST_ARGUMENT, Newton
from cvxport.methods.convex.sifting import Sifting
from cvxport.methods.convex.whole import Whole
from cvxport.methods.master import Master
from cvxport.methods.method import MasterMethod, WholeMethod
from cvxport.methods.warm_start import MOST_MISSES, WarmStart

logger = logging.getLogger("cvxport.planner")

# The crossovers. `make bench ONLY=cvar.crossovers` measures those of the CVaR family.

#: With at most this many scenarios, a row for each is quicker than finding out which need one.
FEW_SCENARIOS = 300
#: A method that takes all the scenarios at once is quickest up to this many for each asset.
SCENARIOS_PER_ASSET = 15
#: However few the assets, the simplex method is quickest up to this many scenarios.
SIMPLEX_SCENARIOS = 1000
#: However few the assets, the interior-point method beats screening up to this many scenarios.
INTERIOR_SCENARIOS = 1500
#: The simplex method takes a step for each asset that is held, so a long/short book may have only
#: this many.
SIMPLEX_ASSETS = 40
#: A conic form of this many entries is solved in the time of ten Newton steps.
SMALL_CONIC_FORM = 40_000
#: Each row of a conic form costs as much as this many more entries.
ROW_OVERHEAD = 20
#: Cuts beat a conic form of more variables than this, if those are also more than 4n².
LONG_CONIC_FORM = 2000
#: Screening pays from this many scenarios for each asset.
SCREENED_PER_ASSET = 4
#: A few cuts are tried from this many scenarios.
CUT_SCENARIOS = 700
#: Where every asset may be held, a try of cuts needs this many scenarios for each asset.
CUT_SCENARIOS_PER_ASSET = 60
#: Warm Newton steps are tried from this many scenarios.
NEWTON_SCENARIOS = 500
#: A try of Newton steps also needs this many scenarios for each asset.
NEWTON_SCENARIOS_PER_ASSET = 7
#: A try of Newton steps allows at most this many variables besides the weights.
NEWTON_OTHER_VARIABLES = 10
#: From a warm start Newton's method takes three to five steps, so a try is given this many.
NEWTON_STEPS = 7
#: With at most this many bounded variables a solver's step is mostly overhead, and a working set
#: saves nothing.
FEW_BOUNDED = 80
#: From a cold start a working set takes more rounds, and needs this many bounded variables to pay.
MANY_BOUNDED = 200


class Rule(NamedTuple):
    method: MasterMethod
    when: str
    applies: Callable[[Features], bool]


def _has_affordable_rows(f: Features) -> bool:
    """Whether there are measures, and a row for each of their pieces is affordable. Gini has one
    for each pair.
    """
    is_too_long = any(
        each.conic_cost == "slow" and each.pieces > INTERIOR_SCENARIOS for each in f.hints
    )
    return bool(f.hints) and f.has_complete_models and not is_too_long


def _suits_simplex(f: Features) -> bool:
    holds_few = (
        f.is_long_only
        or min(f.assets, f.scenarios / 2) <= SIMPLEX_ASSETS
        or f.purpose == "subproblem"
    )
    is_short = f.scenarios <= max(SIMPLEX_SCENARIOS, SCENARIOS_PER_ASSET * f.assets)
    return (
        _has_affordable_rows(f) and f.is_piecewise_linear and f.is_linear and holds_few and is_short
    )


def _suits_interior_point(f: Features) -> bool:
    if not f.hints:
        return f.has_few_cones and f.has_dense_block and f.purpose != "subproblem"
    if not _has_affordable_rows(f):
        return False
    is_large = f.scenarios * f.assets >= DENSE_ENTRIES
    if f.needs_cuts:
        return (is_large and f.has_few_cones) or not f.may_use_conic_form
    # A long/short book holds every asset, which leaves less to screen.
    longest = max(INTERIOR_SCENARIOS, SCENARIOS_PER_ASSET * f.assets * (1 if f.is_long_only else 2))
    return is_large and f.has_few_cones and f.scenarios <= longest and f.purpose != "subproblem"


def _has_small_conic_form(f: Features) -> bool:
    if f.is_piecewise_linear and f.has_complete_models and f.scenarios <= FEW_SCENARIOS:
        return True
    if not f.may_use_conic_form:
        return False
    is_small = f.conic_size * (f.assets + ROW_OVERHEAD) <= SMALL_CONIC_FORM
    if f.needs_cuts:
        is_long_and_narrow = f.conic_size > max(LONG_CONIC_FORM, 4 * f.assets**2)
        return is_small or (
            not is_long_and_narrow and all(each.conic_cost == "fair" for each in f.hints)
        )
    return f.of_loss_vector or (is_small and f.conic_size > 0 and not f.is_piecewise_linear)


def _suits_newton(f: Features) -> bool:
    return any(each.smooth for each in f.hints) and f.assets <= LONGEST_ARGUMENT


def _suits_few_cuts(f: Features) -> bool:
    """About as many cuts bind as assets are held. Beside a benchmark there is a position in every
    asset.
    """
    holds_few = f.is_linear and f.is_long_only
    is_long = f.scenarios >= max(
        CUT_SCENARIOS, 0 if holds_few else CUT_SCENARIOS_PER_ASSET * f.assets
    )
    return f.is_faceted and f.is_polyhedral and is_long and not f.has_benchmark


def _suits_warm_newton(f: Features) -> bool:
    """Without floors on the weights, the proof would take a pass over the scenarios for each
    weight.
    """
    is_long = f.scenarios >= max(NEWTON_SCENARIOS, NEWTON_SCENARIOS_PER_ASSET * f.assets)
    is_narrow = f.assets <= QUICK_DAQP_WIDTH and f.other_variables <= NEWTON_OTHER_VARIABLES
    is_plain = f.is_smooth and f.in_objective and f.is_polyhedral and f.has_floors
    return f.purpose == "series" and is_long and is_narrow and is_plain


METHODS = [
    Rule(
        DualNewton(), "no measure, and many assets that few rows tie together", lambda f: f.is_wide
    ),
    Rule(
        DenseQP(), "no measure, and a quadratic objective or one norm", lambda f: f.is_least_squares
    ),
    Rule(
        Whole(),
        "a linear problem in a measure of a given loss vector",
        lambda f: f.of_loss_vector and f.may_use_conic_form and _suits_simplex(f),
    ),
    Rule(
        DualLP(),
        "the CVaR family in a linear problem, with few scenarios and few assets held",
        _suits_simplex,
    ),
    Rule(
        InteriorPoint(),
        "a drawdown, few scenarios for each asset, or a dense matrix",
        _suits_interior_point,
    ),
    Rule(Whole(), "no measure, or a small conic form", _has_small_conic_form),
    Rule(Newton(), "a smooth measure, such as EVaR or semideviation", _suits_newton),
    Rule(
        ActiveSet(), "the CVaR family, or Gini", lambda f: bool(f.hints) and f.is_piecewise_linear
    ),
    Rule(CuttingPlanes(), "a measure that offers only cuts", lambda f: f.needs_cuts),
    Rule(Whole(), "any problem whose conic form is affordable", lambda f: f.may_use_conic_form),
    Rule(CuttingPlanes(), "any measure", lambda f: bool(f.hints)),
]
TRIES = [
    Rule(
        ScreeningOnly(),
        "the CVaR family in the objective, under few linear constraints, with N ≥ 4n",
        lambda f: f.can_screen and f.scenarios >= SCREENED_PER_ASSET * f.assets,
    ),
    Rule(
        FewCuts(),
        "the maximum drawdown of a long history, where few assets are held",
        _suits_few_cuts,
    ),
    Rule(
        Newton(NEWTON_STEPS),
        "a smooth measure in the objective, in a series of solves",
        _suits_warm_newton,
    ),
]


@dataclass(frozen=True)
class Plan:
    """The ``method``, with a quicker way to try first if there is one, and the methods to fall back
    on.
    """

    method: MasterMethod
    first_try: MasterMethod | None
    fallbacks: list[MasterMethod]

    def solve(self, master: Master, start: WarmStart) -> Solution:
        """Make the try, and then run the method unless that gave a proof."""
        needs_start = isinstance(self.first_try, Newton) and start.y is None
        if self.first_try is not None and start.misses < MOST_MISSES and not needs_start:
            start.misses += 1
            master.search.method = self.first_try.name
            with suppress(SolverError):
                solution = self.first_try._solve(master, start)
                if master.search.proven:
                    start.misses = 0
                    return solution
            logger.info("the try of %s gave no proof", self.first_try.name)
        master.search.method = self.method.name
        return self.method._solve(master, start)


def plan_for(master: Master, purpose: Purpose) -> Plan:
    features = Features.of(master, purpose)
    first, *others = (rule for rule in METHODS if rule.applies(features))
    method, first_try, reasons = first.method, None, f"{first.method.name}, for {first.when}"
    if isinstance(method, WholeMethod) and purpose != "subproblem":
        # DAQP starts warm by itself, so a program that it takes whole is left to it.
        fewest = QUICK_DAQP_WIDTH if isinstance(method, DenseQP) else FEW_BOUNDED
        if rule := next((each for each in TRIES if each.applies(features)), None):
            first_try = rule.method
            reasons += f"; after a try of {first_try.name}, for {rule.when}"
        elif features.bounded_variables > fewest:
            method = Sifting(method, from_cold_start=features.bounded_variables >= MANY_BOUNDED)
            reasons += "; on a working set of the bounded variables"
    level = logging.DEBUG if purpose == "subproblem" else logging.INFO
    logger.log(level, "%s (n = %d, N = %d)", reasons, features.assets, features.scenarios)
    by_name = {
        rule.method.name: rule.method for rule in others if rule.method.name != first.method.name
    }
    return Plan(method, first_try, list(by_name.values()))
