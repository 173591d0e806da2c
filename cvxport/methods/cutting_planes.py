"""The simplest lower model: the highest of some tangent planes."""

import numpy as np

from cvxport.data.checks import Array
from cvxport.errors import LimitError
from cvxport.measures.measure import Cut
from cvxport.measures.robust.worst_volatility import WorstVolatility
from cvxport.methods.look_ahead import MatrixCuts
from cvxport.methods.shared.master import Master, Rows, Term

#: A cut that has been slack for this many rounds is dropped. The wait grows, so the method cannot cycle.
PATIENCE = 20


class Cuts:
    def __init__(self, term: Term, first: Cut | None = None) -> None:
        self.term = term
        if first is None:
            first = term.measure.cut(term.argument.at(np.ones(term.argument.matrix.shape[1])))
        self.slopes, self.intercepts = first.slope[None, :], np.array([first.intercept])
        self._idle, self._rounds = np.zeros(1), 0

    def rows(self) -> Rows:
        return Rows(self.slopes, self.intercepts)

    def refine(self, x: Array) -> bool:
        cut = self.term.measure.cut(x)
        height = cut.at(x)
        if height <= np.max(self.slopes @ x + self.intercepts) + 1e-13 * max(abs(height), self.term.unit):
            return False
        self.add(cut)
        return True

    def add(self, cut: Cut) -> None:
        self.slopes = np.vstack([self.slopes, cut.slope])
        self.intercepts, self._idle = np.r_[self.intercepts, cut.intercept], np.r_[self._idle, 0]

    def forget_slack(self, x: Array) -> None:
        """Age the cuts that do not hold up the master's solution x."""
        heights = self.slopes @ x + self.intercepts
        self._rounds += 1
        self._idle = np.where(heights >= heights.max() - 1e-7 * self.term.unit, 0, self._idle + 1)
        kept = self._idle <= PATIENCE + len(x) + self._rounds // 10
        self.slopes, self.intercepts, self._idle = self.slopes[kept], self.intercepts[kept], self._idle[kept]


def cutting_planes(
    master: Master, stabilisation: float = 0.8, max_rounds: int = 5000, models: list[Cuts | MatrixCuts] | None = None
) -> list[Cuts | MatrixCuts]:
    """Benders' loop (Palczewski, figure 1). Returns the cuts, which can start another run as ``models``."""
    models = models or [
        MatrixCuts(term, term.measure) if isinstance(term.measure, WorstVolatility) else Cuts(term)
        for term in master.terms
    ]
    average = None
    for _ in range(max_rounds):
        # The master's value is the lower bound and the true value the upper; the paper swaps them.
        solution = master.solve(models)
        master.record(solution)
        for model in models:
            model.forget_slack(model.term.argument.at(solution.y))
        if master.search.done or not master.refine(models, solution.y):
            return models
        if stabilisation and isinstance(models[0], MatrixCuts) and models[0].look_ahead(master, solution):
            continue
        if stabilisation:
            average = stabilisation * (solution.y if average is None else average) + (1 - stabilisation) * solution.y
            master.refine(models, average)
    raise LimitError(f"benders reached its limit of {max_rounds} rounds")
