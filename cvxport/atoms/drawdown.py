"""Measures of the drawdown on summed returns (Chekhlov, Uryasev and Zabarankin, 2005).

Returns are added up and not compounded, which keeps the drawdown convex. The sum starts at 0, so a loss in
the first period counts. The rows must be in order of time.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.atoms.evar import Entropic
from cvxport.atoms.partial_moment import ShortfallNorm
from cvxport.data.checks import Array, confidence_level
from cvxport.errors import InputError
from cvxport.measures.hinge.measure import Hinge
from cvxport.measures.losses import GivenLosses, Losses, portfolio_losses
from cvxport.measures.measure import Cut, Measure
from cvxport.measures.registry import ConicForm


class Drawdown(Measure):
    """An increasing measure, ``outer``, of the fall from the highest earlier sum at each time."""

    nonnegative = True

    def __init__(self, losses: Losses, outer: Measure) -> None:
        self.losses, self.outer = losses, outer
        self.name, self.cone, self.conic_size = outer.name, outer.cone, 2 * len(losses)

    def value(self, x: Array) -> float:
        return self.outer.value(self._drawdowns(x))

    def cut(self, x: Array) -> Cut:
        """A drawdown is the sum of the losses since its peak, so each loss carries the weight of those it is in."""
        drawdowns = self._drawdowns(x)
        weights, times = self.outer.cut(drawdowns).slope * (drawdowns > 0), np.arange(len(drawdowns))
        later = np.r_[np.cumsum(weights[::-1])[::-1], 0]
        next_peak = np.minimum.accumulate(np.where(drawdowns > 0, len(times), times)[::-1])[::-1]
        return self.losses.combine(later[:-1] - later[next_peak])

    def conic_form(self, x: cp.Expression) -> ConicForm:
        losses, _, scale = self.losses.in_full(x)
        drawdowns = cp.Variable(losses.size + 1)
        value, constraints = self.outer.conic_form(drawdowns[1:])
        return scale * value, [
            *constraints,
            drawdowns >= 0,
            drawdowns[0] == 0,
            drawdowns[1:] >= drawdowns[:-1] + losses,
        ]

    def magnitude(self, sizes: Array) -> float:
        return 10 * self.losses.magnitude(sizes)

    def _drawdowns(self, x: Array) -> Array:
        lost = np.cumsum(self.losses.at(x))
        return lost - np.minimum.accumulate(np.minimum(lost, 0))


def max_summed_drawdown(w: Any, returns: Any) -> cp.Expression:
    """The deepest drawdown.

    >>> float(max_summed_drawdown([1], [[-0.1], [-0.1], [0.05]]).value)
    0.2
    """
    return _of_drawdowns(w, returns, lambda each: Hinge("max_summed_drawdown", each, len(each), floating=True))


def average_summed_drawdown(w: Any, returns: Any) -> cp.Expression:
    """The mean drawdown over time."""
    return _of_drawdowns(w, returns, lambda each: Hinge("average_summed_drawdown", each, 1.0, floating=False))


def conditional_summed_drawdown(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    """The CVaR of the drawdowns, known as CDaR."""
    penalty = 1 / (1 - confidence_level(confidence))
    return _of_drawdowns(w, returns, lambda each: Hinge("conditional_summed_drawdown", each, penalty, floating=True))


def entropic_summed_drawdown(w: Any, returns: Any, confidence: float = 0.95) -> cp.Expression:
    """The EVaR of the drawdowns, known as EDaR."""
    return _of_drawdowns(w, returns, lambda each: Entropic("entropic_summed_drawdown", each, confidence))


def summed_ulcer_index(w: Any, returns: Any) -> cp.Expression:
    """The root of the mean squared drawdown."""
    return _of_drawdowns(w, returns, lambda each: ShortfallNorm("summed_ulcer_index", each, 2.0))


def _of_drawdowns(w: Any, returns: Any, outer: Callable[[Losses], Measure]) -> cp.Expression:
    x, losses = portfolio_losses(w, returns)
    if not losses.equally_likely:
        raise InputError("a drawdown follows one history in order of time, so its rows cannot have probabilities")
    return Drawdown(losses, outer(GivenLosses(losses.probabilities)))(x)
