"""The active-set method: an exact subproblem on the few scenarios near the threshold.

At the optimum about as many scenarios sit on the threshold as there are assets. Newton steps on a smoothed
measure find out roughly which. Then a subproblem gives those a row each and merges the rest, and is solved
again with any that turned out to be on the wrong side.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from cvxport.atoms.hinge import Hinge
from cvxport.data.checks import whole_number
from cvxport.solvers.descent import Descent
from cvxport.solvers.master import LowerModel, Master
from cvxport.solvers.method import Method, unfit_measure
from cvxport.solvers.partition import Partition
from cvxport.solvers.search import Search
from cvxport.solvers.smoothing import SmoothedHinge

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
        wanted = "a measure that is piecewise linear in each scenario, such as cvar or mad"
        return unfit_measure(problem, lambda measure: isinstance(measure, Hinge), wanted)

    def _run(self, problem: cp.Problem, search: Search) -> None:
        master = Master(problem, search)
        models = locate_bands(master, self.band)
        while True:
            solution = master.solve(models)
            search.record(master.compiled, solution)
            if search.done or not master.refine(models, solution.y):
                return


def band_size(hinge: Hinge, assets: int) -> int:
    return max(min(6 * assets + 100, len(hinge.losses) // 3), 1)


def locate_bands(master: Master, band: int | None = None) -> list[LowerModel]:
    """A partition for each measure, around a point near the optimum."""
    hinges = [term.measure for term in master.terms if isinstance(term.measure, Hinge)]
    bands = [band or band_size(hinge, len(term.argument.offset)) for hinge, term in zip(hinges, master.terms)]
    y = np.ones(master.program.width)
    # A loss vector given entry by entry would have an N × N Hessian, so it goes without the Newton steps.
    if not any(hinge.increasing for hinge in hinges):
        descent = Descent(master)
        smoothers = {
            number: SmoothedHinge(hinge, term.argument.at(descent.y), term.unit, band)
            for number, (hinge, term, band) in enumerate(zip(hinges, master.terms, bands))
        }
        try:
            for _ in range(MAX_STEPS):
                stepped = descent.step(dict(smoothers), {}).has_point
                if not stepped or all(each.settled for each in smoothers.values()) or abs(descent.y).max() > 1e6:
                    break
                master.search.step()
        finally:
            if not master.search.seconds_left:
                master.search.offer(master.compiled.point(descent.y), master.compiled.units())
        y = descent.y
    return [Partition(hinge, term.argument.at(y), band) for hinge, term, band in zip(hinges, master.terms, bands)]
