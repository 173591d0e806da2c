"""The Rockafellar–Uryasev formula, which a hinge measure and all its models have in common."""

from typing import Any

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, compressed
from cvxport.measures.losses import Losses
from cvxport.measures.models import Rows, epigraph
from cvxport.measures.outcomes import Outcomes, upper_quantile

#: A tail weight, or a sum of them, that is within this of 1 counts as 1. It allows for rounding
#: error, as in N · (1 / N).
WEIGHT_SUM_TOLERANCE = 1e-15
#: Where whole scenarios fill the tail exactly, any τ up to the least loss in it is optimal. The
#: tail is shrunk by this fraction to get that loss, since a much lower τ would cancel in the
#: formula.
TAIL_SHRINKAGE = 1e-12


class TailMean:
    """τ + penalty · E[(loss − τ)₊], minimised over the threshold τ if ``floating``, else at τ = 0.

    CVaR has a floating threshold and penalty = 1 / (1 − confidence).
    """

    def __init__(self, losses: Losses, penalty: float, floating: bool) -> None:
        self.losses = losses
        self.penalty = penalty
        self.floating = floating

    def threshold(self, outcomes: Blocks) -> float:
        """The optimal τ for these losses: their value at risk, or 0 if τ is fixed."""
        if not self.floating:
            return 0.0
        tail = (1 - TAIL_SHRINKAGE) / self.penalty
        return upper_quantile(outcomes, len(self.losses), tail, self.losses.equally_likely)

    def value_at(self, outcomes: Blocks, threshold: float) -> float:
        return threshold + self.penalty * outcomes.sum(_expected_excess, threshold)

    def rows(self, slopes: Any, intercepts: Array, caps: Array) -> Rows:
        """The linear program: minimise τ + Σ capⱼ uⱼ subject to uⱼ ≥ lossⱼ − τ and uⱼ ≥ 0.

        The losses are slopes @ x + intercepts, where ``slopes`` is a CSR matrix.
        """
        count = len(caps)
        if self.floating and caps.min() >= 1 - WEIGHT_SUM_TOLERANCE:
            # Any one scenario can take all the tail weight, so the measure is the worst loss.
            return epigraph(np.ones(1), slopes, compressed(-np.ones((count, 1))), intercepts)
        if not self.floating and self.losses.nonnegative:
            # No loss is below the threshold of 0, so the measure is linear.
            return Rows((caps @ slopes)[None, :], np.array([caps @ intercepts]))

        # The new variables are the excess losses u, and then τ if it is a variable.
        every = np.arange(count)
        minus_ones = -np.ones(count)
        parts = [
            Entries(every, every, minus_ones),  # −uⱼ in the rows lossⱼ − uⱼ − τ ≤ 0.
            Entries(count + every, every, minus_ones),  # The rows −uⱼ ≤ 0.
        ]
        if self.floating:
            parts.append(Entries(every, np.full(count, count), minus_ones))
        costs = np.concatenate([caps, np.ones(int(self.floating))])
        on_new = Entries.joined(parts).merged(len(costs)).to_csr(2 * count, len(costs))
        return epigraph(costs, slopes, on_new, intercepts)


def _expected_excess(block: Outcomes, threshold: float) -> float:
    tail = np.flatnonzero(block.losses > threshold)
    return float(block.probabilities[tail] @ (block.losses[tail] - threshold))
