"""Solving a variation on a master, such as a ratio or a node of a tree, by the method that the
planner picks.
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.compile.compiled import Guess
from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array
from cvxport.errors import InfeasibleError, SolverError
from cvxport.methods.convex.features import Purpose
from cvxport.methods.convex.plan import plan_for
from cvxport.methods.convex.whole import Whole
from cvxport.methods.master import Master
from cvxport.methods.method import solve_master
from cvxport.methods.relaxation import EndlessDescent
from cvxport.methods.search import Search
from cvxport.methods.warm_start import WarmStart
from cvxport.proof.ledger import Ledger
from cvxport.proof.points import Verdict

#: A subproblem is solved this much more closely than the problem, and at least to SUBPROBLEM_GAP.
FINER, SUBPROBLEM_GAP = 100, 1e-7
#: In scaled units, a subproblem's gap is measured against at least this. It only decides when to
#: stop.
SUBPROBLEM_FLOOR = 1e-2


def solve_planned(master: Master, purpose: Purpose, rough: bool = False) -> Solution:
    """Solve the master as it now stands, and return the last subproblem's solution."""
    plan = plan_for(master, purpose)
    if isinstance(plan.method, Whole):
        plan = replace(plan, method=Whole(rough))
    return solve_master(plan.solve, master, WarmStart())


def solve_whole(master: Master) -> Solution:
    """Solve the master as one program, with a row for every piece of its measures."""
    master.search.method = Whole.name
    return Whole()._solve(master, WarmStart())


class _Subsearch(Search):
    """A search in the master's own variables and units, which may stop once its bound passes a
    cutoff.
    """

    def __init__(self, parent: Search, cutoff: float) -> None:
        Ledger.__init__(self, min(parent.tolerance / FINER, SUBPROBLEM_GAP))
        self.started, self.deadline, self.enough = parent.started, parent.deadline, cutoff
        self.y, self.compiled = np.empty(0), None
        self.guess = Guess()  # It has one attempt, so that is no first guess.

    @property
    def bound(self) -> float:
        """Its points are judged in guessed units, so they cannot overrule a bound."""
        return self.highest_bound

    @property
    def done(self) -> bool:
        return self.bound >= self.enough or super().done

    def step(self) -> None:
        """The parent counts the subproblem as a whole."""


class Submaster(Master):
    """The same terms over another program. Its points go to no judge: only its bounds leave it as
    claims.
    """

    search: _Subsearch

    def __init__(self, parent: Master, program: Program, cutoff: float = np.inf) -> None:
        self.terms, self.compiled, self.program = parent.terms, parent.compiled, program.relaxed()
        self.search = _Subsearch(parent.search, cutoff)

    @property
    def cutoff(self) -> float:
        return min(self.search.cutoff, self.search.enough)

    def offer(self, y: Array) -> bool:
        y = y[: self.program.width]
        excess = np.array([term.value(y) - y[term.column] for term in self.terms])
        prices = np.array([term.price for term in self.terms])
        # A limit has no price, and outside its measure's domain an infinite excess.
        objective = self.program.objective(y) + float(prices @ np.where(prices == 0, 0, excess))
        violation = float(np.max(excess[prices == 0], initial=0))
        self.search.consider(
            {0: y}, Verdict(objective, SUBPROBLEM_FLOOR, violation, SUBPROBLEM_FLOOR)
        )
        self.search.y = y if self.search.point is None else self.search.point[0]
        return True

    def prove(self, solution: Solution) -> None:
        self.search.raise_bound(solution.bound)


def solve_convex(
    master: Master, program: Program, cutoff: float = np.inf, rough: bool = False
) -> Solution:
    """Solve ``program``, a variation on the master's with its integers relaxed, with the true
    measures in it.
    """
    master.search.check_time()
    inner, detail = Submaster(master, program, cutoff), ""
    try:
        solve_planned(inner, "subproblem", rough)
    except InfeasibleError:
        return Solution("infeasible", bound=np.inf)
    except EndlessDescent:
        raise
    except SolverError as error:  # What was found until then still stands.
        detail = str(error)
    y, bound = inner.search.y, inner.search.bound
    return Solution("optimal" if y.size else "failed", y, bound=bound, detail=detail)
