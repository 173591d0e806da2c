"""The scenarios that are in the tail, or near it, anywhere on a path. Near that path the others add nothing."""

import numpy as np

from cvxport.data.blocks import Blocks
from cvxport.data.checks import Array
from cvxport.measures.hinge.tail_mean import TailMean
from cvxport.measures.outcomes import SAMPLE, Outcomes

#: A path is only a forecast. To allow for its error, near means within this many mean deviations of the losses.
MARGIN = 0.65
#: They are to be copied. That pays up to this share of all, and is allowed up to this many entries.
MOST_SHARE, MOST_ENTRIES = 0.5, 2e7


def near_tail(hinge: TailMean, path: Array) -> Array | None:
    """Their numbers, for a path that is straight between the rows of this matrix. None if they are too many or none."""
    losses, stride = hinge.losses, 1 + len(hinge.losses) // SAMPLE
    is_near = np.zeros(len(losses), dtype=bool)
    for outcomes in losses.at_each(path):
        threshold = hinge.threshold(Blocks([Outcomes(outcomes, losses.probabilities)]))
        # A scenario with large returns is quick to cross the threshold, so it gets a wider margin.
        sample = (outcomes[::stride] - outcomes[::stride].mean()) / losses.lengths[::stride]
        is_near |= outcomes >= threshold - MARGIN * np.abs(sample).mean() * losses.lengths
    index = np.flatnonzero(is_near)
    is_few = len(index) <= min(MOST_SHARE * len(losses), MOST_ENTRIES / losses.table.width)
    return index if is_few and losses.probabilities[index].any() else None
