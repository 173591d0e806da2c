"""The methods that ``auto`` runs on a problem, in order.

This module chooses for a problem with integers. For a convex one it compiles the master, and asks
``methods/convex/plan.py``.
"""

from collections.abc import Iterator

import cvxpy as cp

from cvxport.atoms.expressions import has_integers, measure_atoms
from cvxport.atoms.recognition import with_measures
from cvxport.conic.compile.compiled import Guess
from cvxport.conic.program import Solution
from cvxport.methods.convex.plan import Plan, is_surely_whole, logger, plan_for
from cvxport.methods.convex.whole import Whole
from cvxport.methods.integer.branch_and_bound import BranchAndBound, is_small_milp
from cvxport.methods.integer.formulation.big_m import on_off_atoms
from cvxport.methods.master import Master
from cvxport.methods.method import CONDENSE, MasterMethod, Method, obstacle_to
from cvxport.methods.monolithic import Monolithic
from cvxport.methods.search import Search
from cvxport.methods.warm_start import WarmStart
from cvxport.solving.user_measures import with_conic_forms


def planned_lazily(search: Search) -> Iterator[Method]:
    """The methods of ``plan``. If the first is clear, the others are planned only when it fails."""
    problem = search.posed
    is_plain = not has_integers(search.problem) and with_conic_forms(problem) is problem
    if is_plain and is_surely_whole(problem):
        yield Monolithic()
        yield from plan(search)[1:]
    else:
        yield from plan(search)


def plan(search: Search) -> list[Method]:
    """The method expected to be quickest, then those to fall back on."""
    if has_integers(search.problem):
        methods = _tree_searches(search.posed)
        logger.info("%s, for integers", methods[0].name)
        return [each for each in methods if not obstacle_to(each, search.posed)] or methods
    search.guess = Guess(ease=True)
    methods = _convex_methods(search.posed, search)
    # A user's measure is solved as its conic form would be, if that has measures of ours in it, or
    # if it was to go to a general solver anyway.
    written_out = with_conic_forms(search.posed)
    if written_out is not search.posed:
        recognised = with_measures(written_out)
        if recognised is not written_out or isinstance(methods[0], Monolithic):
            logger.info("planning again, for the conic form of a measure that offers only cuts")
            first, *_ = _convex_methods(recognised, search)
            return methods if isinstance(first, Monolithic) else [first, *methods]
    return methods


def _convex_methods(problem: cp.Problem, search: Search) -> list[Method]:
    master = Master(problem, search, condense=CONDENSE)
    planned = plan_for(master, "single")
    is_whole = isinstance(planned.method, Whole)
    first = Monolithic() if is_whole else _Planned(planned, problem, master)
    fallbacks = [Monolithic() if isinstance(each, Whole) else each for each in planned.fallbacks]
    return [first, *fallbacks]


class _Planned(MasterMethod):
    """A convex plan, wrapped as a method.

    The first run reuses the master that was compiled for planning. A retry compiles a new one,
    since its scaling differs.
    """

    def __init__(self, plan: Plan, problem: cp.Problem, master: Master) -> None:
        self._plan = plan
        self._problem = problem
        self._master: Master | None = master
        vars(self)["name"] = plan.method.name  # Other methods have their name on the class.

    def _run(self, problem: cp.Problem, search: Search) -> None:
        master = self._master or Master(self._problem, search, condense=CONDENSE)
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
    _max_nodes_without_point = 500


def _tree_searches(problem: cp.Problem) -> list[Method]:
    """The methods for a problem with integers, in the order to try them.

    HiGHS is first on a small linear problem that has general integers, such as numbers of lots, or
    has none of our atoms. Otherwise our branch and bound is, since it is faster on on/off
    decisions. ``make bench ONLY=integers.crossover`` has the measurements.
    """
    has_atoms = bool(measure_atoms(problem) or on_off_atoms(problem))
    has_general_integers = any(variable.integer_idx for variable in problem.variables())
    if is_small_milp(problem) and (has_general_integers or not has_atoms):
        return [Monolithic(), BranchAndBound()]
    return [_LimitedBranchAndBound(), Monolithic(), BranchAndBound()]
