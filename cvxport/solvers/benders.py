"""Benders decomposition (Palczewski, 2018, figure 1): one aggregated cut per measure and round."""

from dataclasses import dataclass

import cvxpy as cp

from cvxport.data.checks import number, whole_number
from cvxport.errors import LimitError
from cvxport.solvers.cuts import Cuts
from cvxport.solvers.master import Master
from cvxport.solvers.method import Method, unfit_measure
from cvxport.solvers.search import Search


@dataclass(frozen=True)
class Benders(Method):
    """Cutting planes, for any measure. The rounds needed grow quickly with the number of assets.

    ``stabilisation`` adds a second cut each round, at a running average of the master's solutions that keeps
    this share of its past. It damps the zigzag of the plain method, which 0 gives.
    """

    name = "benders"
    stabilisation: float = 0.8
    max_rounds: int = 5000

    def __post_init__(self) -> None:
        number(self.stabilisation, "stabilisation", 0, 0.99)
        whole_number(self.max_rounds, "max_rounds")

    def _obstacle(self, problem: cp.Problem) -> str | None:
        return unfit_measure(problem, lambda _: True, "a cvxport risk measure to cut")

    def _run(self, problem: cp.Problem, search: Search) -> None:
        master = Master(problem, search)
        models = [Cuts(term) for term in master.terms]
        average = None
        for _ in range(self.max_rounds):
            # The master's value is the lower bound and the true value the upper; the paper swaps them.
            solution = master.solve(models)
            search.record(master.compiled, solution)
            if search.done:
                return
            for model in models:
                model.forget_slack(model.term.argument.at(solution.y))
            if not master.refine(models, solution.y):
                return
            if self.stabilisation:
                past = solution.y if average is None else average
                average = self.stabilisation * past + (1 - self.stabilisation) * solution.y
                master.refine(models, average)
        raise LimitError(f"benders reached its limit of {self.max_rounds} rounds")
