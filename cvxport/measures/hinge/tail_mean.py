"""The formula that a hinge measure and all its models share."""

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.measures.losses import Losses
from cvxport.measures.outcomes import Outcomes, upper_quantile


class TailMean:
    """τ + penalty · E[(loss − τ)₊], with τ either fixed at 0 or, if ``floating``, chosen to minimise it."""

    def __init__(self, losses: Losses, penalty: float, floating: bool) -> None:
        self.losses, self.penalty, self.floating = losses, penalty, floating

    def threshold(self, outcomes: Blocks) -> float:
        if not self.floating:
            return 0.0
        return upper_quantile(outcomes, len(self.losses), 1 / self.penalty, self.losses.equally_likely)

    def value_at(self, outcomes: Blocks, threshold: float) -> float:
        return threshold + self.penalty * outcomes.sum(_expected_excess, threshold)


def _expected_excess(block: Outcomes, threshold: float) -> float:
    tail = np.flatnonzero(block.losses > threshold)
    return float(block.probabilities[tail] @ (block.losses[tail] - threshold))
