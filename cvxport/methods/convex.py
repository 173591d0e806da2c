"""Solving the convex programs that arise on the way, with the fast method for whatever measures they hold."""

from contextlib import suppress

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.dispatch import solve_program
from cvxport.data.checks import Array
from cvxport.errors import InfeasibleError, SolverError, UnboundedError
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.hinge.partition import Partition
from cvxport.methods.active_set import ActiveSet
from cvxport.methods.cutting_planes import cutting_planes
from cvxport.methods.newton import Newton
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.search import Search
from cvxport.methods.shared.smoothers import is_smooth
from cvxport.proof.points import Verdict

#: With no more scenarios than this, giving each a row is quicker than finding out which need one.
FEW_SCENARIOS = 300


class _Subsearch(Search):
    """A search in the master's own variables and units, which may stop once its bound passes a cutoff."""

    def __init__(self, parent: Search, cutoff: float) -> None:
        super().__init__(parent.problem, min(parent.tolerance / 100, 1e-7))
        self.started, self.deadline, self.enough = parent.started, parent.deadline, cutoff
        self.y = np.empty(0)

    @property
    def done(self) -> bool:
        return self.bound >= self.enough or super().done


class Submaster(Master):
    """The same terms over another program."""

    search: _Subsearch

    def __init__(self, parent: Master, program: Program, cutoff: float = np.inf) -> None:
        self.terms, self.program, self.search = parent.terms, program.relaxed(), _Subsearch(parent.search, cutoff)

    def offer(self, y: Array) -> bool:
        y = y[: self.program.width]
        excess = np.array([term.value(y) - y[term.column] for term in self.terms])
        prices = np.array([term.price for term in self.terms])
        objective = self.program.objective(y) + float(prices @ excess)
        verdict = Verdict(objective, 1e-2, float(np.max(excess[prices == 0], initial=0)))
        self.search.consider({0: y}, verdict)
        self.search.y = y if self.search.point is None else self.search.point[0]
        return True

    def prove(self, solution: Solution) -> None:
        self.search.raise_bound(solution.bound)


def solve_convex(master: Master, program: Program, cutoff: float = np.inf, rough: bool = False) -> Solution:
    """Solve ``program``, a variation on the master's with its integers relaxed, with the true measures in it."""
    master.search.check_time()
    inner = Submaster(master, program, cutoff)
    hinges = [term.measure for term in master.terms if isinstance(term.measure, Hinge)]
    only_hinges = len(hinges) == len(master.terms)
    if only_hinges and sum(len(hinge.losses) for hinge in hinges) <= FEW_SCENARIOS:
        assembly = inner.assemble([Partition(hinge).rows() for hinge in hinges])
        solution = assembly.completed(solve_program(assembly.program, master.search.seconds_left, rough=rough))
        return Solution(solution.status, solution.y[: program.width], bound=solution.bound, detail=solution.detail)
    try:
        with suppress(SolverError):  # What was found until then still stands.
            if only_hinges:
                ActiveSet()._iterate(inner)
            elif any(is_smooth(term.measure) for term in master.terms):
                Newton()._iterate(inner)
            else:
                cutting_planes(inner)
    except InfeasibleError:
        return Solution("infeasible")
    except UnboundedError:
        return Solution("unbounded")
    return Solution("optimal" if inner.search.y.size else "failed", inner.search.y, bound=inner.search.bound)
