"""Solving a variation on a master by the method that the planner picks.

A variation has the master's measures, with other constraints or another objective. Examples are the
program for a best ratio, and a node of a branch-and-bound tree.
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
from cvxport.methods.relaxation import SuspectedUnbounded
from cvxport.methods.search import Search
from cvxport.methods.warm_start import WarmStart
from cvxport.proof.ledger import Ledger
from cvxport.proof.points import Verdict

#: A subproblem's gap tolerance is at most the problem's divided by this.
TOLERANCE_DIVISOR = 100
#: A subproblem's relative gap tolerance is at most this, however loose the problem's is.
MAX_SUBPROBLEM_TOLERANCE = 1e-7
#: In scaled units, the least denominator of a subproblem's relative gap. This decides only when the
#: subproblem stops, and does not affect the validity of its bound.
MIN_GAP_DENOMINATOR = 1e-2


def solve_planned(master: Master, purpose: Purpose, rough: bool = False) -> Solution:
    """Solve the master as it now stands, and return the last subproblem's solution.

    With ``rough``, a master that is solved as one program is solved to about seven digits only.
    """
    plan = plan_for(master, purpose)
    if isinstance(plan.method, Whole):
        plan = replace(plan, method=Whole(rough))
    return solve_master(plan.solve, master, WarmStart())


def solve_whole(master: Master) -> Solution:
    """Solve the master as one program, with a row for every piece of its measures."""
    master.search.method = Whole.name
    return Whole()._solve(master, WarmStart())


class _Subsearch(Search):
    """The state of a subproblem's solve, in the master's own variables and scaled units.

    The solve may stop as soon as its bound reaches ``cutoff``, as when a node can be pruned.
    """

    def __init__(self, parent: Search, cutoff: float) -> None:
        Ledger.__init__(self, min(parent.tolerance / TOLERANCE_DIVISOR, MAX_SUBPROBLEM_TOLERANCE))
        self.started = parent.started
        self.deadline = parent.deadline
        self.sufficient_bound = cutoff
        self.y = np.empty(0)  # The best feasible point, or the latest point if none is feasible.
        self.compiled = None
        # A subproblem is never retried in other units, so it must not pass for a first attempt.
        self.guess = Guess()

    @property
    def bound(self) -> float:
        """The best bound. No point may overrule it, since the judge has not checked the points."""
        return self.highest_bound

    @property
    def done(self) -> bool:
        return self.bound >= self.sufficient_bound or super().done

    def step(self) -> None:
        """Record nothing, since the parent counts the whole subproblem as one iteration."""


class Submaster(Master):
    """A master with the parent's measures and another program, whose integers are relaxed.

    Its points are evaluated here, in scaled units, and not by the judge. So only its bounds are
    proven; a caller must have a point judged before returning it to the user.
    """

    search: _Subsearch

    def __init__(self, parent: Master, program: Program, cutoff: float = np.inf) -> None:
        self.terms = parent.terms
        self.compiled = parent.compiled
        self.program = program.relaxed()
        self.search = _Subsearch(parent.search, cutoff)

    @property
    def cutoff(self) -> float:
        return min(self.search.cutoff, self.search.sufficient_bound)

    def offer(self, y: Array) -> bool:
        y = y[: self.program.width]
        # Where a measure exceeds its epigraph variable, the excess adds to the objective if the
        # measure has a weight there, and is a violation otherwise.
        excess = np.array([term.value(y) - y[term.column] for term in self.terms])
        weights = np.array([term.weight for term in self.terms])
        is_constraint = weights == 0
        # Outside a measure's domain the excess is infinite, so avoid the product 0 · ∞.
        objective_excess = float(weights @ np.where(is_constraint, 0, excess))
        objective = self.program.objective(y) + objective_excess
        violation = float(np.max(excess[is_constraint], initial=0))
        # This gap only tells the subproblem when to stop. An infinite ``rounding`` turns off the
        # ledger's stricter test for an objective of zero.
        verdict = Verdict(
            objective, MIN_GAP_DENOMINATOR, violation, MIN_GAP_DENOMINATOR, rounding=np.inf
        )
        self.search.consider({0: y}, verdict)
        self.search.y = y if self.search.point is None else self.search.point[0]
        return True

    def prove(self, solution: Solution) -> None:
        self.search.raise_bound(solution.bound)


def solve_convex(
    master: Master, program: Program, cutoff: float = np.inf, rough: bool = False
) -> Solution:
    """Solve ``program``, a variation on the master's, with the true measures and integers relaxed.

    The solve may stop early once its bound reaches ``cutoff``.
    """
    master.search.check_time()
    submaster = Submaster(master, program, cutoff)
    detail = ""
    try:
        solve_planned(submaster, "subproblem", rough)
    except InfeasibleError:
        return Solution("infeasible", bound=np.inf)
    except SuspectedUnbounded:
        raise
    except SolverError as error:  # The point and the bound found before the failure remain valid.
        detail = str(error)
    search = submaster.search
    y = search.y
    return Solution("optimal" if y.size else "failed", y, bound=search.bound, detail=detail)
