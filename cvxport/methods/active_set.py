"""The active-set method: an exact subproblem on the few scenarios near the threshold.

At the optimum about as many scenarios sit on the threshold as there are assets. Newton steps on a smoothed
measure find out roughly which. Then a subproblem gives those a row each and merges the rest, and is solved
again with any that turned out to be on the wrong side.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.conic.program import Solution
from cvxport.data.checks import Array, whole_number
from cvxport.errors import LimitError
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.hinge.partition import Partition
from cvxport.measures.hinge.smoothing import SmoothedHinge
from cvxport.methods.cutting_planes import Cuts
from cvxport.methods.shared.descent import Descent
from cvxport.methods.shared.master import LowerModel, Master, Term
from cvxport.methods.shared.method import Method, not_hinges
from cvxport.methods.shared.search import Search
from cvxport.methods.shared.smoothers import smoothers_for

MAX_STEPS = 25


@dataclass(frozen=True)
class ActiveSet(Method):
    """For CVaR, deviation CVaR, MAD, LSAD and simple recourse. ``band`` scenarios start with a row each."""

    name = "active-set"
    band: int | None = None

    def __post_init__(self) -> None:
        if self.band is not None:
            whole_number(self.band, "band")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return not_hinges(problem)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        self._iterate(Master(problem, search))

    def _iterate(self, master: Master, near: Array | None = None) -> Solution:
        """Solve, starting from a point ``near`` the optimum if one is known. Returns the last subproblem's solution."""
        search = master.search
        # A loss vector given entry by entry would have an N × N Hessian, so it goes without the Newton steps.
        descent = None if any(term.measure.increasing for term in master.terms) else Descent(master, near)
        models = list(locate_bands(master, descent, self.band).values())
        while True:
            solution = master.solve(models)
            master.record(solution)
            if search.done or not master.refine(models, solution.y):
                return solution


def band_size(hinge: Hinge, assets: int) -> int:
    return max(min(6 * assets + 100, len(hinge.losses) // 3), 1)


def _in_play(term: Term, descent: Descent | None) -> int:
    """How many assets the portfolio is likely to hold, which is about how many scenarios end on the threshold."""
    if descent is None or not descent.is_warm:
        return len(term.argument.offset)
    return int(np.count_nonzero(np.abs(term.argument.matrix @ descent.y) > 1e-7 * abs(term.argument.matrix).max()))


def locate_bands(master: Master, descent: Descent | None, band: int | None = None) -> dict[int, LowerModel]:
    """Move ``descent`` near the optimum. Return a partition there for each hinge measure, by its term's number."""
    hinges = {
        number: (term, term.measure, band or band_size(term.measure, _in_play(term, descent)))
        for number, term in enumerate(master.terms)
        if isinstance(term.measure, Hinge)
    }
    if descent is not None:
        ramps = {
            number: SmoothedHinge(hinge, term.argument.at(descent.y), term.unit, size, descent.is_warm)
            for number, (term, hinge, size) in hinges.items()
            if not hinge.increasing
        }
        smoothers = smoothers_for(master, descent.y) | ramps
        cuts: dict[int, LowerModel] = {k: Cuts(term) for k, term in enumerate(master.terms) if k not in smoothers}
        try:
            for _ in range(MAX_STEPS):
                if not descent.step(smoothers, cuts).has_point or np.abs(descent.y).max() > 1e6:
                    break
                master.search.step()
                if all(ramp.settled for ramp in ramps.values()):
                    break
        except LimitError:
            master.offer(descent.y)
            raise
    y = np.ones(master.program.width) if descent is None else descent.y
    return {number: Partition(hinge, term.argument.at(y), size) for number, (term, hinge, size) in hinges.items()}
