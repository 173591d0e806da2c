"""The bound that a dual point proves for every choice of at most k *pieces*, such as the assets to
hold.

Move the constraints into the Lagrangian, and replace all of it but a separable quadratic by a
tangent. What is left is a sum over the pieces. So holding a piece lowers it by a fixed *gain*, and
no choice beats the k largest gains. This is equation (14a) of Kobayashi, Takano and Nakata, where
the gain is γwᵢ²/2.
"""

from typing import NamedTuple

import numpy as np

from cvxport.data.checks import Array

#: The state of a piece in a node of the tree: left out, undecided, or held.
OFF, FREE, ON = 0, 1, 2


def gains_of(slopes: Array, curvature: Array, least: Array, most: Array) -> Array:
    """What holding each piece takes off the bound: −min of slope · v + curvature · v² / 2 over
    least ≤ v ≤ most.
    """
    best = np.where(slopes < 0, most, least)
    np.divide(-slopes, curvature, out=best, where=curvature > 0)
    best = np.clip(best, least, most)
    return -best * (slopes + curvature * best / 2)


class Gains(NamedTuple):
    """Every choice of pieces costs at least ``constant`` less the sum of their ``gains``."""

    constant: float
    gains: Array

    def bound(self, state: Array, count: int) -> float:
        """For the choices of at most ``count`` pieces that agree with the state."""
        places = count - np.count_nonzero(state == ON)
        if places < 0:
            return np.inf
        best = np.sort(self.gains[state == FREE].clip(0))[::-1][:places]
        return float(self.constant - self.gains[state == ON].sum() - best.sum())

    def if_reversed(self, state: Array, count: int) -> tuple[Array, Array, Array]:
        """The free pieces, whether the best choice holds each, and the bound if it were to do the
        opposite.
        """
        places = count - np.count_nonzero(state == ON)
        free = np.flatnonzero(state == FREE)
        free = free[np.argsort(-self.gains[free])]
        gains = self.gains[free]
        ranked = np.append(gains.clip(0), np.zeros(places + 1))
        is_held = (np.arange(len(free)) < places) & (gains > 0)
        # Dropping a held piece lets in the best that is left out. Adding another pushes out the
        # worst that is held.
        increase = np.where(is_held, gains - ranked[places], ranked[places - 1] - gains)
        return free, is_held, self.bound(state, count) + increase
