"""Exponential tilting: the worst distribution within a given relative entropy of the real one."""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array


class Tilt(NamedTuple):
    """At temperature t, the ``weights`` ∝ pⱼ exp(lossⱼ / t) and the ``value`` t · (log E exp(loss / t) + budget)."""

    temperature: float
    value: float
    weights: Array
    entropy: float  # Of the weights relative to p. They give a cut if it is within the budget.
    variance: float  # Of the loss under the weights.

    def thinned(self, rows: int) -> tuple[Array, Array]:
        """Some scenarios and weights that stand for all: the heavy ones exactly, and an even sample of the rest."""
        for scale in rows * 8.0 ** np.arange(10):  # Heavy scenarios leave rows over for ever lighter ones.
            share = np.minimum(self.weights * scale, 1.0)
            if share.sum() > rows / 4:
                break
        members = np.flatnonzero((np.diff(np.cumsum(share).astype(int), prepend=0) > 0) | (share > 0.999))
        return members, self.weights[members] / share[members]


def tilt_at(losses: Array, probabilities: Array, budget: float, temperature: float) -> Tilt:
    worst, shortfall = _below_worst(losses, probabilities)
    return _tilt(worst, shortfall, probabilities, budget, temperature)


def best_tilt(losses: Array, probabilities: Array, budget: float, floor: float = 0.0, guess: float = 0.0) -> Tilt:
    """The tilt of least value among temperatures of at least ``floor``.

    The value's derivative in t is budget − entropy, and the entropy falls as t rises. Newton's method finds
    the root inside a bracket, because on its own it can cycle.
    """
    worst, shortfall = _below_worst(losses, probabilities)
    spread = -float(probabilities @ shortfall)
    if not budget or not spread:
        return Tilt(floor if budget else np.inf, worst - spread + floor * budget, probabilities, 0.0, 0.0)
    if not floor:
        on_top = probabilities * (shortfall == 0)
        if (entropy := -np.log(on_top.sum())) <= budget:  # The worst scenarios fill the tail: t = 0.
            return Tilt(0.0, worst, on_top / on_top.sum(), entropy, 0.0)

    floor = max(floor, 1e-16 * spread)
    low, high = 0.0, np.inf
    temperature = max(guess or spread / (2 * budget + 1), floor)
    for _ in range(200):
        tilt = _tilt(worst, shortfall, probabilities, budget, temperature)
        low, high = (temperature, high) if tilt.entropy > budget else (low, temperature)
        if abs(tilt.entropy - budget) <= 1e-12 * max(budget, 1e-3) or high <= max(floor, low * (1 + 1e-14)):
            break
        # In logarithms the relation is exactly linear for normal losses.
        slope = tilt.variance / temperature**2 / max(tilt.entropy, 1e-300)
        step = np.log(max(tilt.entropy, 1e-300) / budget) / max(slope, 1e-12)
        temperature = max(temperature * np.exp(np.clip(step, -3, 3)), floor)
        if not low < temperature < high or (low and high < np.inf and abs(step) > np.log(high / low) / 2):
            temperature = np.sqrt(max(low, floor) * high) if high < np.inf else 2 * low
    return tilt


def _below_worst(losses: Array, probabilities: Array) -> tuple[float, Array]:
    """The worst possible loss, and the losses minus it, which are safe to exponentiate."""
    worst = int(np.argmax(losses))
    if probabilities[worst] > 0:
        return float(losses[worst]), losses - losses[worst]
    top = float(losses[probabilities > 0].max())
    return top, np.minimum(losses - top, 0)


def _tilt(worst: float, shortfall: Array, probabilities: Array, budget: float, temperature: float) -> Tilt:
    weights = shortfall / temperature
    np.maximum(weights, -600, out=weights)  # Anything lower is as good as zero, and underflow is slow.
    np.exp(weights, out=weights)
    weights *= probabilities
    total = weights.sum()
    weights /= total
    weighted = weights * shortfall
    mean = weighted.sum()
    variance = max(float(np.einsum("i,i", weighted, shortfall) - mean**2), 0.0)
    value = worst + temperature * (np.log(total) + budget)
    return Tilt(temperature, float(value), weights, float(mean / temperature - np.log(total)), variance)
