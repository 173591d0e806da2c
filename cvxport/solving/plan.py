"""The methods that ``auto`` runs on a problem, in order.

This module chooses for a problem with integers. ``methods/convex/plan.py`` does for a convex one.
"""

import cvxpy as cp

from cvxport.atoms.expressions import has_integers, measure_atoms
from cvxport.conic.compile.compiled import Guess
from cvxport.conic.program import Solution
from cvxport.methods.convex.plan import Plan, logger, plan_for
from cvxport.methods.convex.whole import Whole
from cvxport.methods.integer.branch_and_bound import BranchAndBound, is_short_and_linear
from cvxport.methods.integer.formulation.big_m import on_off_atoms
from cvxport.methods.master import Master
from cvxport.methods.method import CONDENSE, MasterMethod, Method, obstacle_to
from cvxport.methods.monolithic import Monolithic
from cvxport.methods.search import Search
from cvxport.methods.warm_start import WarmStart


def plan(search: Search) -> list[Method]:
    """The method expected to be quickest, then those to fall back on."""
    if has_integers(search.problem):
        methods = _tree_searches(search.posed)
        logger.info("%s, for integers", methods[0].name)
        return [each for each in methods if not obstacle_to(each, search.posed)] or methods
    search.guess = Guess(ease=True)
    master = Master(search.posed, search, condense=CONDENSE)
    planned = plan_for(master, "single")
    first = Monolithic() if isinstance(planned.method, Whole) else _Planned(planned, master)
    fallbacks = [Monolithic() if isinstance(each, Whole) else each for each in planned.fallbacks]
    return [first, *fallbacks]


class _Planned(MasterMethod):
    """A convex plan, wrapped as a method.

    The first run reuses the master that was compiled for planning. A retry compiles a new one,
    since its scaling differs.
    """

    def __init__(self, plan: Plan, master: Master) -> None:
        self._plan = plan
        self._master: Master | None = master
        vars(self)["name"] = plan.method.name  # Other methods have their name on the class.

    def _run(self, problem: cp.Problem, search: Search) -> None:
        master = self._master or Master(problem, search, condense=CONDENSE)
        self._master = None
        search.compiled = master.compiled
        self._solve(master, WarmStart())

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        return self._plan.solve(master, start)


class _LimitedBranchAndBound(BranchAndBound):
    """Our branch and bound, which gives up if it does not soon find a feasible point.

    On such problems the presolve and the cuts of HiGHS and SCIP do better.
    """

    #: The most nodes to explore without finding a feasible point.
    _patience = 500


def _tree_searches(problem: cp.Problem) -> list[Method]:
    """The methods for a problem with integers, in the order to try them.

    HiGHS is first on a small linear problem that has general integers, such as numbers of lots, or
    has none of our atoms. Otherwise our branch and bound is, since it is faster on on/off
    decisions. ``make bench ONLY=integers.crossover`` has the measurements.
    """
    has_atoms = bool(measure_atoms(problem) or on_off_atoms(problem))
    has_general_integers = any(variable.integer_idx for variable in problem.variables())
    if is_short_and_linear(problem) and (has_general_integers or not has_atoms):
        return [Monolithic(), BranchAndBound()]
    return [_LimitedBranchAndBound(), Monolithic(), BranchAndBound()]
