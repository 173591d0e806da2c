"""The views of the entropy pooling race, as rows of numbers. It needs only NumPy, so peers can
import it.
"""

import numpy as np

#: Shifts of a mean and of a spread in standard deviations, the new weight of a 5% tail, and a
#: volatility's multiple.
STRESSES = {"mean": 0.2, "spread": 0.1, "tail": 0.08, "volatility": 0.9}

Conditions = list[tuple[np.ndarray, float]]


def prior_of(returns: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Means, volatilities and the second asset's 5% quantile, from the first rows, so that they
    cost no time.
    """
    head = returns[:10_000]
    return head.mean(axis=0), head.std(axis=0), float(np.quantile(head[:, 1], 0.05))


def conditions(returns: np.ndarray, views: int) -> tuple[Conditions, Conditions]:
    """The first few views, as row @ p == target and row @ p <= target."""
    mean, volatility, edge = prior_of(returns)
    centre = mean[0] + STRESSES["mean"] * volatility[0]
    at_most = [
        lambda: (-1.0 * (returns[:, 1] <= edge), -STRESSES["tail"]),
        lambda: (
            returns[:, 3] - returns[:, 2],
            mean[3] - mean[2] - STRESSES["spread"] * volatility[2],
        ),
        lambda: ((returns[:, 0] - centre) ** 2, (STRESSES["volatility"] * volatility[0]) ** 2),
    ]
    return [(returns[:, 0], centre)], [build() for build in at_most[: views - 1]]
