"""The methods that ``auto`` runs on a problem, in order. For a convex one,
``methods/convex/plan.py`` decides.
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
    return [
        first,
        *(Monolithic() if isinstance(each, Whole) else each for each in planned.fallbacks),
    ]


class _Planned(MasterMethod):
    """A plan as a method. Its first run uses the master that it was made for; a retry in other
    units compiles again.
    """

    def __init__(self, plan: Plan, master: Master) -> None:
        self._plan = plan
        self._master: Master | None = master
        vars(self)["name"] = plan.method.name

    def _run(self, problem: cp.Problem, search: Search) -> None:
        master = self._master or Master(problem, search, condense=CONDENSE)
        self._master, search.compiled = None, master.compiled
        self._solve(master, WarmStart())

    def _solve(self, master: Master, start: WarmStart) -> Solution:
        return self._plan.solve(master, start)


class _WhileHopeful(BranchAndBound):
    """Where even a first point is hard to find, the presolve and the cuts of HiGHS and SCIP are
    what helps.
    """

    _patience = 500


def _tree_searches(problem: cp.Problem) -> list[Method]:
    """HiGHS's cuts win on whole shares, and on a linear model that we know nothing about. Ours wins
    on switches.

    ``make bench ONLY=integers.crossover`` has the measurements.
    """
    has_atoms = bool(measure_atoms(problem) or on_off_atoms(problem))
    has_shares = any(variable.integer_idx for variable in problem.variables())
    if is_short_and_linear(problem) and (has_shares or not has_atoms):
        return [Monolithic(), BranchAndBound()]
    return [_WhileHopeful(), Monolithic(), BranchAndBound()]
