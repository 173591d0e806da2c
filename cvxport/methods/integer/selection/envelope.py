"""The perspective relaxation of a separable quadratic, with the relaxed binaries z minimised out.

    envelope(v) = min Σ dᵢvᵢ² / 2zᵢ  subject to  0 ≤ z ≤ 1,  Σz ≤ k

This is half the squared k-support norm of √d·v. The minimiser is zᵢ = min(1, √dᵢ·vᵢ / level), where
the *level* makes Σz = k. So the large entries have zᵢ = 1 and contribute their squares. The small
entries have fractional zᵢ, and together contribute the square of their sum.

A minimum holding l adds zᵢ ≤ vᵢ/lᵢ. Below l the square then becomes its chord dᵢlᵢvᵢ/2 (Frangioni
and Gentile, 2006), so there is a kink at vᵢ = lᵢ.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array

#: An entry's threshold counts as equal to the common level if they agree to this relative error.
LEVEL_TOLERANCE = 1e-12
#: A floor on the sum of the fractional binaries z, which is used as a divisor.
MIN_FRACTIONAL_SUM = 1e-6


class StepModel(NamedTuple):
    """The envelope's quadratic model in the variables of a Newton step.

    A holding with a kink has two step variables: one for the part below the kink, and one above.
    """

    #: For each step variable, the position in ``index`` of the variable that it changes.
    position: Array
    #: The lower bound on each step variable.
    low: Array
    #: The upper bound on each step variable.
    high: Array
    #: The gradient of the envelope.
    slope: Array
    #: The diagonal part of the Hessian, which is diag(diagonal) + rank_one · rank_oneᵀ.
    diagonal: Array
    #: The vector whose outer product is the rest of the Hessian.
    rank_one: Array


class Expansion(NamedTuple):
    """The envelope's value, gradient and Hessian at one point.

    The Hessian is diag(diagonal) + rank_one · rank_oneᵀ. For a holding with a kink, ``slope`` and
    ``rank_one`` apply below the kink, and ``diagonal`` above it.
    """

    value: float
    slope: Array
    diagonal: Array
    rank_one: Array
    #: The size of each holding at which the envelope has a kink, or 0 if it has none.
    kinks: Array

    def step_model(self, index: Array, v: Array, low: Array, high: Array) -> StepModel:
        """The model for a step in v[index] that stays in [low, high].

        The holdings come first in v. The envelope has zero derivatives in the variables after them.
        """
        is_piece = index < len(self.slope)
        pieces = np.where(is_piece, index, 0)
        slope = self.slope[pieces] * is_piece
        diagonal = self.diagonal[pieces] * is_piece
        rank_one = self.rank_one[pieces] * is_piece
        kinks = self.kinks[pieces] * is_piece
        v = v[index]
        low = low[index]
        high = high[index]
        position = np.arange(len(index))
        kinked = kinks.nonzero()[0]
        if not kinked.size:
            return StepModel(position, low - v, high - v, slope, diagonal, rank_one)

        # Add a variable for the part above each kink, where the envelope is d·v²/2.
        start = np.maximum(v[kinked], kinks[kinked])
        above = StepModel(
            position=kinked,
            low=kinks[kinked] - start,
            high=high[kinked] - start,
            slope=diagonal[kinked] * start,
            diagonal=diagonal[kinked],
            rank_one=0 * start,
        )
        # Restrict the original variable to the part below the kink, where the square is a chord.
        v[kinked] = np.minimum(v[kinked], kinks[kinked])
        high[kinked] = kinks[kinked]
        diagonal[kinked] = 0.0
        below = StepModel(position, low - v, high - v, slope, diagonal, rank_one)
        return StepModel._make(map(np.concatenate, zip(below, above)))


class Envelope:
    """The function in the module's docstring, for curvatures d and minimum holdings ``least``."""

    def __init__(self, curvature: Array, least: Array) -> None:
        self.d = curvature
        self.sqrt_d = np.sqrt(curvature)
        self.least = least
        self._has_minimum = least > 0
        self._inverse_least = np.divide(1, least, out=np.zeros(len(least)), where=self._has_minimum)

    def at(self, v: Array, is_free: Array, k: int) -> Expansion:
        """The expansion at v, where the z of the free entries sum to at most k. Other z are 1."""
        # z is at most 1, and at most v / minimum holding.
        at_least_minimum = np.maximum(v, self.least * is_free)
        max_z = np.divide(v, at_least_minimum, out=np.zeros(len(v)), where=at_least_minimum > 0)
        # An entry has z = max_z if its threshold is above the level, and otherwise √d·v / level.
        sizes = self.sqrt_d * v
        thresholds = self.sqrt_d * at_least_minimum

        # Find the level. In order of decreasing threshold, find the first entry that is below the
        # level that results if it and all later entries divide what remains of k between them.
        held = (is_free & (v > 0)).nonzero()[0]
        held = held[(-thresholds[held]).argsort()]
        tail_sums = sizes[held][::-1].cumsum()[::-1]
        remaining = k - max_z[held].cumsum() + max_z[held]
        below = (thresholds[held] * remaining <= tail_sums * (1 + LEVEL_TOLERANCE)).nonzero()[0]
        if below.size:
            fractional_sum = max(remaining[below[0]], MIN_FRACTIONAL_SUM)
            level = tail_sums[below[0]] / fractional_sum
        else:
            fractional_sum = max(k - max_z[held].sum(), MIN_FRACTIONAL_SUM)
            level = 0.0

        # The value and the derivatives.
        is_fractional = is_free & (thresholds <= level * (1 + 2 * LEVEL_TOLERANCE))
        has_kink = is_free & self._has_minimum & ~is_fractional
        diagonal = self.d * ~is_fractional
        rank_one = self.sqrt_d * is_fractional
        slope = np.where(is_fractional, self.sqrt_d * level, self.d * v)
        value = float(diagonal @ (v * at_least_minimum) + level * (rank_one @ v)) / 2
        if has_kink.any():
            slope[has_kink] = (self.d * self.least + level**2 * self._inverse_least)[has_kink] / 2
            rank_one[has_kink] = level * self._inverse_least[has_kink]
        rank_one = rank_one / np.sqrt(fractional_sum)
        return Expansion(value, slope, diagonal, rank_one, self.least * has_kink)
