"""The formula that a hinge measure and all its models share."""

from typing import Any

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries, compressed
from cvxport.measures.losses import Losses
from cvxport.measures.models import Rows, epigraph
from cvxport.measures.outcomes import Outcomes, upper_quantile

#: A cap of N · (1 / N) is 1 but for this.
LAST_PLACES = 1e-15


class TailMean:
    """τ + penalty · E[(loss − τ)₊], with τ either fixed at 0 or, if ``floating``, chosen to
    minimise it.
    """

    def __init__(self, losses: Losses, penalty: float, floating: bool) -> None:
        self.losses, self.penalty, self.floating = losses, penalty, floating

    def threshold(self, outcomes: Blocks) -> float:
        if not self.floating:
            return 0.0
        return upper_quantile(
            outcomes, len(self.losses), 1 / self.penalty, self.losses.equally_likely
        )

    def value_at(self, outcomes: Blocks, threshold: float) -> float:
        return threshold + self.penalty * outcomes.sum(_expected_excess, threshold)

    def rows(self, slopes: Any, intercepts: Array, caps: Array) -> Rows:
        """τ + Σ caps·excess, where excess ≥ 0 and excess ≥ loss − τ, for losses that are the rows
        of a CSR matrix.
        """
        count = len(caps)
        # One scenario fills the tail, so τ is the worst loss.
        if self.floating and caps.min() >= 1 - LAST_PLACES:
            return epigraph(np.ones(1), slopes, compressed(-np.ones((count, 1))), intercepts)
        if not self.floating and self.losses.nonnegative:
            return Rows((caps @ slopes)[None, :], np.array([caps @ intercepts]))
        every, costs = np.arange(count), np.concatenate([caps, np.ones(int(self.floating))])
        parts = [
            Entries(every, every, -np.ones(count)),
            Entries(count + every, every, -np.ones(count)),
        ]
        parts += [Entries(every, np.full(count, count), -np.ones(count))] * self.floating
        on_new = Entries.joined(parts).merged(len(costs)).to_csr(2 * count, len(costs))
        return epigraph(costs, slopes, on_new, intercepts)


def _expected_excess(block: Outcomes, threshold: float) -> float:
    tail = np.flatnonzero(block.losses > threshold)
    return float(block.probabilities[tail] @ (block.losses[tail] - threshold))
