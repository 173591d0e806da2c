"""Related solves in one compiled master, such as a frontier's levels or a problem's re-solves."""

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
    """A master, its plan and its warm start, reused by several solves that each have a search.

    ``watched`` are affine expressions that the master is to provide as maps of its variables.
    """

    def __init__(self, search: Search, watched: Sequence[cp.Expression] = ()) -> None:
        self.master = Master(search.posed, search, watched, CONDENSE)
        self.plan = plan_for(self.master, "series")
        self.start = WarmStart()

    @property
    def is_usable(self) -> bool:
        """False if the plan needs the measures' conic forms, which are compiled for every solve."""
        return not (isinstance(self.plan.method, Whole) and self.master.terms)

    def solve(self, search: Search, program: Program | None = None) -> None:
        """Solve the master, or a ``program`` that differs from it only in the right-hand side b."""
        self.master.attach(search, program)
        solve_master(self.plan.solve, self.master, self.start)

    def renew(self, search: Search) -> None:
        """Update the master to the parameters' present values.

        Raises Unfamiliar if the problem has to be compiled from scratch.
        """
        width = self.master.program.width
        self.master.renew(search)
        is_same_width = self.master.program.width == width
        # Drop the stored cuts and factorisations: cuts would accumulate from solve to solve, and
        # neither fits a program with another number of variables.
        if self.master.terms or not is_same_width:
            y = self.start.y if is_same_width else None
            self.start = WarmStart(
                y, failed_tries=self.start.failed_tries, last_solution=self.start.last_solution
            )
