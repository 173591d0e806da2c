"""A series of related solves, such as a frontier's levels or a problem's re-solves, in one compiled
master.
"""

from collections.abc import Sequence

import cvxpy as cp

from cvxport.conic.program import Program
from cvxport.methods.convex.plan import plan_for
from cvxport.methods.convex.whole import Whole
from cvxport.methods.master import Master
from cvxport.methods.method import CONDENSE, solve_master
from cvxport.methods.search import Search
from cvxport.methods.warm_start import WarmStart


class Series:
    """It owns the master, the plan for it, and the warm start. Each solve reports to a search of
    its own.

    ``watched`` are affine expressions whose maps the master is to have.
    """

    def __init__(self, search: Search, watched: Sequence[cp.Expression] = ()) -> None:
        self.master = Master(search.posed, search, watched, CONDENSE)
        self.plan = plan_for(self.master, "series")
        self.start = WarmStart()

    @property
    def is_usable(self) -> bool:
        """False if the plan is for the measures' conic forms, which have to be compiled afresh for
        each solve.
        """
        return not (isinstance(self.plan.method, Whole) and self.master.terms)

    def solve(self, search: Search, program: Program | None = None) -> None:
        """Solve the master, or a ``program`` that differs from the master's in its limits."""
        self.master.turn_to(search, program)
        solve_master(self.plan.solve, self.master, self.start)

    def renew(self, search: Search) -> None:
        """Take up the parameters' present values. Raises Unfamiliar if the problem has to be
        compiled afresh.
        """
        width = self.master.program.width
        self.master.renew(search)
        is_same_width = self.master.program.width == width
        if self.master.terms or not is_same_width:  # Cuts would pile up from one solve to the next.
            y = self.start.y if is_same_width else None
            self.start = WarmStart(y, misses=self.start.misses, prices=self.start.prices)
