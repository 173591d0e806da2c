"""The perspective of a separable quadratic, with the switches minimised out.

The least Σ dᵢvᵢ²/2zᵢ over 0 ≤ z ≤ 1 with Σz ≤ k is the squared k-support norm of √d·v. Its large
entries count by their squares, and the small ones share the remaining switches, so they count by
their sum. A minimum holding l adds zᵢ ≤ vᵢ/lᵢ. Below l the square then becomes its chord, dᵢlᵢvᵢ/2
(Frangioni and Gentile, 2006), with a kink at l.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array

#: A relative difference below this is rounding error, and the switches that are shared are at least
#: this many.
ROUNDING, LEAST_ROOM = 1e-12, 1e-6


class Moves(NamedTuple):
    """The variables of a Newton step. A piece with a kink has two: one for each side of it."""

    owner: Array  # The position of each one's piece among those that were asked for.
    down: Array
    up: Array
    slope: Array
    own: Array  # The Hessian is diag(own) + shared sharedᵀ.
    shared: Array


class Piecewise(NamedTuple):
    """The envelope near one point. For a piece with a kink, ``slope`` and ``shared`` are for the
    part below it.
    """

    value: float
    slope: Array
    own: Array
    shared: Array
    kinks: Array  # 0 where there is none.

    def moves(self, index: Array, v: Array, low: Array, high: Array) -> Moves:
        """For these variables, of which those beyond the pieces are no concern of the envelope."""
        is_piece = index < len(self.slope)
        pieces = np.where(is_piece, index, 0)
        slope, own, shared, kinks = (
            part[pieces] * is_piece for part in (self.slope, self.own, self.shared, self.kinks)
        )
        v, low, high, owner = v[index], low[index], high[index], np.arange(len(index))
        if not (bent := kinks.nonzero()[0]).size:
            return Moves(owner, low - v, high - v, slope, own, shared)
        beyond = np.maximum(v[bent], kinks[bent])
        above = Moves(
            bent,
            kinks[bent] - beyond,
            high[bent] - beyond,
            own[bent] * beyond,
            own[bent],
            0 * beyond,
        )
        v[bent], high[bent], own[bent] = np.minimum(v[bent], kinks[bent]), kinks[bent], 0.0
        return Moves._make(
            map(np.concatenate, zip((owner, low - v, high - v, slope, own, shared), above))
        )


class Envelope:
    def __init__(self, curvature: Array, least: Array) -> None:
        self.d, self.root, self.least = curvature, np.sqrt(curvature), least
        self._has_minimum = least > 0
        self._per_unit = np.divide(1, least, out=np.zeros(len(least)), where=self._has_minimum)

    def at(self, v: Array, is_free: Array, room: int) -> Piecewise:
        """The free pieces have ``room`` switches between them, and the others are on or zero."""
        reach = np.maximum(v, self.least * is_free)
        # The most that each switch can be.
        caps = np.divide(v, reach, out=np.zeros(len(v)), where=reach > 0)
        sizes, levels = self.root * v, self.root * reach
        # A piece takes its whole cap if its level is above the common one, and otherwise the share
        # size / level.
        held = (is_free & (v > 0)).nonzero()[0]
        held = held[(-levels[held]).argsort()]
        rests = sizes[held][::-1].cumsum()[::-1]
        rooms = room - caps[held].cumsum() + caps[held]
        fits = (levels[held] * rooms <= rests * (1 + ROUNDING)).nonzero()[0]
        left = max(rooms[fits[0]] if fits.size else room - caps[held].sum(), LEAST_ROOM)
        level = rests[fits[0]] / left if fits.size else 0.0

        is_shared = is_free & (levels <= level * (1 + 2 * ROUNDING))
        is_bent = is_free & self._has_minimum & ~is_shared
        own, shared, slope = (
            self.d * ~is_shared,
            self.root * is_shared,
            np.where(is_shared, self.root * level, self.d * v),
        )
        value = float(own @ (v * reach) + level * (shared @ v)) / 2
        if is_bent.any():
            slope[is_bent] = (self.d * self.least + level**2 * self._per_unit)[is_bent] / 2
            shared[is_bent] = level * self._per_unit[is_bent]
        return Piecewise(value, slope, own, shared / np.sqrt(left), self.least * is_bent)
