"""The upper quantile of a long vector of losses, without sorting all of it."""

import numpy as np

from cvxport.data.checks import Array

SAMPLE = 4096


def upper_quantile(losses: Array, probabilities: Array, tail: float, equally_likely: bool) -> float:
    """The value at risk τ: Prob(loss > τ) ≤ tail ≤ Prob(loss ≥ τ), up to rounding."""
    if len(losses) > 8 * SAMPLE:
        # A sample brackets τ, nearly always. Only the losses inside the bracket then need ranking.
        stride = len(losses) // SAMPLE
        sample, chances = losses[::stride], probabilities[::stride]
        margin = 4 * np.sqrt(tail * (1 - tail) / SAMPLE) + 4 / SAMPLE
        high, low = (_ranked(sample, chances, level * chances.sum()) for level in (tail - margin, tail + margin))
        above = losses > high
        inside = np.flatnonzero((losses >= low) ^ above)
        beyond = np.count_nonzero(above) / len(losses) if equally_likely else probabilities @ above
        if beyond < tail <= beyond + probabilities[inside].sum():
            losses, probabilities, tail = losses[inside], probabilities[inside], tail - beyond
    if equally_likely:
        rank = max(len(losses) - 1 - int(tail / probabilities[0]), 0)
        return float(np.partition(losses, rank)[rank])
    return _ranked(losses, probabilities, tail)


def _ranked(losses: Array, probabilities: Array, tail: float) -> float:
    order = np.argsort(-losses)
    mass = np.cumsum(probabilities[order])
    return float(losses[order[np.searchsorted(mass, min(tail, mass[-1]))]])
