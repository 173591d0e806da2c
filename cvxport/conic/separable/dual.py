"""The dual function of a separable program, with its gradient and Hessian.

With multipliers λ on the coupling rows, λ₀ = 1 on the objective, and the proximal term of
``newton.py``, the dual function is

    g(λ) = Σᵢ min over xᵢ of [Σᵣ λᵣ fᵣᵢ(xᵢ) + ρᵢ (xᵢ − centreᵢ)² / 2] − Σᵣ λᵣ bᵣ.

On each piece the bracket is a quadratic plus a 3/2 power (see ``table.py``), so its minimiser has a
closed form. The gradient ∂g/∂λᵣ is the residual Σᵢ fᵣᵢ(xᵢ) − bᵣ at the minimisers.

A norm ‖u‖ is not a sum over assets. It is replaced by the upper bound ‖u‖²/(2τ) + τ/2, which is
such a sum, and has the same value and gradient where ‖u‖ equals the *radius* τ. The radii are
constants here; ``newton.py`` moves them towards the norms.
"""

from typing import NamedTuple

import numpy as np

from cvxport.conic.separable.pieces import FAR, Pieces
from cvxport.conic.separable.table import Coefficients, tabulate
from cvxport.data.checks import Array
from cvxport.data.sparse import compressed, row_lengths, stacked

#: Added to a divisor that may be zero.
TINY = 1e-150
#: A soft limit's multiplier is put this fraction below its penalty, so that it stays below after
#: rounding.
PENALTY_MARGIN = 1e-14


class Proximal(NamedTuple):
    """What is fixed in a round: the proximal term Σ weightsᵢ (xᵢ − centreᵢ)² / 2, and the radii."""

    weights: Array
    centre: Array
    radii: Array


class Evaluation(NamedTuple):
    """The dual function at some multipliers, and the minimiser of the Lagrangian there."""

    multipliers: Array
    value: float
    gradient: Array  # The residuals of the coupling rows at x.
    norms: Array  # The true value ‖u‖ of each norm at x.
    x: Array  # The positions that minimise the Lagrangian.
    pieces: Array  # The piece that each is on.
    coefficients: Coefficients  # Of those pieces.
    distances: Array  # d = x − origin.
    moving: Array  # The free assets: those off every kink and bound, whose x moves with λ.
    curvatures: Array  # The Lagrangian's second derivative in each of those, including ρ.


def root_of_distance(slope: Array, curvature: Array, impact: Array) -> Array:
    """√|d| where slope + curvature · d + impact · sign(d) √|d| = 0. The sign of d is that of −slope.

    This is a quadratic equation in √|d|.
    """
    pull = np.abs(slope)
    return 2 * pull / (impact + np.sqrt(impact**2 + 4 * curvature * pull) + TINY)


class Dual:
    """The dual function g. In ``G``, ``b`` and ``norm_weights``, row 0 is the objective.

    ``G`` holds the rows' linear coefficients on the positions, and ``norm_weights`` those on the
    norms. Arrays of multipliers, and ``is_inequality``, have only the coupling rows.
    """

    def __init__(self, pieces: Pieces) -> None:
        model, parts = pieces.model, pieces.parts
        self.b = np.append(0.0, model.b[parts.coupling_rows])
        self.is_inequality = model.is_inequality[parts.coupling_rows]

        # A term that spans assets has a new asset (see table.py). These come last among the assets,
        # and their equations first among the coupling rows.
        count = len(parts.assets)
        new = int(np.count_nonzero(parts.coupling_rows < model.term_count))
        self.low = np.append(pieces.low.x, np.full(new, -FAR))
        self.high = np.append(pieces.high.x, np.full(new, FAR)).clip(self.low)
        self.first = np.append(pieces.first, np.zeros(new, dtype=int))
        self.last = np.append(pieces.last, np.zeros(new, dtype=int))
        self.knots = np.pad(pieces.knots, [(0, 0), (0, new)], constant_values=FAR)
        self.knots[0, count:] = -FAR
        self.is_unbounded = np.append(pieces.is_unbounded, np.zeros(new, dtype=bool))
        self.is_empty = pieces.is_empty

        matrix = stacked([compressed(model.q[None]), parts.coupling], model.width)
        linear = matrix[:, parts.assets]
        linear.resize(len(self.b), count + new)
        self.G = linear.toarray()
        self.G[1 + np.arange(new), count + np.arange(new)] = -1.0
        self.curved_rows, self.origins, self.table = tabulate(pieces, matrix, count + new)
        self.coefficients = Coefficients(*self.table)
        self._right_slopes = self.coefficients.derivatives(self.knots[1:] - self.origins)
        self._raise_slacks()

        # A norm's cap is the least c among its constraints ‖u‖ ≤ c. If it is in nothing else, its
        # radius can be fixed at that limit, since ‖u‖²/(2c) + c/2 ≤ c is the same constraint.
        self.norm_weights = matrix[:, model.norms].toarray()
        is_used = self.norm_weights != 0
        is_cap = is_used & ((row_lengths(matrix) == 1) & (self.b > 0))[:, None]
        caps = np.where(is_cap, self.b[:, None] / np.where(is_cap, self.norm_weights, 1.0), np.inf)
        self.norm_caps = caps.min(axis=0)
        self.norm_limits = np.where((is_cap == is_used).all(axis=0), self.norm_caps, np.inf)

    @property
    def first_radii(self) -> Array:
        """The radii of a cold start. One far above a cap would leave no feasible point."""
        is_fixed = np.isfinite(self.norm_limits)
        return np.where(is_fixed, self.norm_limits, np.minimum(self.norm_caps, 1.0))

    def _raise_slacks(self) -> None:
        """Raise the lower bound of each slack variable for as long as its cost does not rise.

        A slack only relaxes inequalities, as t does in −t ≤ exposure ≤ t, so no optimal value is
        lost. A slack that could rise for ever at no cost is left alone.
        """
        is_in_equation = self.G[1:][~self.is_inequality].any(axis=0)
        slacks = np.flatnonzero(~is_in_equation)
        slacks = slacks[(self.G[1:, slacks] <= 0).all(axis=0)]
        slacks = slacks[~self.table[:, 1:, :, slacks].any(axis=(0, 1, 2))]
        free_pieces = (self._right_slopes[0][:, slacks] + self.G[0, slacks] <= 0).sum(axis=0)
        reach = self.knots[free_pieces, slacks].clip(self.low[slacks], self.high[slacks])
        slacks, free_pieces, reach = (each[reach < FAR] for each in (slacks, free_pieces, reach))
        self.low[slacks] = reach
        self.first[slacks] = free_pieces.clip(self.first[slacks], self.last[slacks])

    def mixing(self, radii: Array) -> Array:
        """The matrix that maps the table's rows to the objective and the coupling rows.

        A curved row maps to itself, and a squared norm has the norm's coefficient over 2τ.
        """
        own = np.arange(len(self.b))[:, None] == self.curved_rows
        return np.concatenate([own, self.norm_weights / (2 * radii)], axis=1)

    def curvatures(self, multipliers: Array, radii: Array) -> Array:
        """A lower bound on the Lagrangian's second derivative in each position, off the kinks.

        It leaves out the proximal term, and holds for |d| ≤ 1, where (|d|^1.5)″ ≥ 0.75.
        """
        least = (2 * self.coefficients.square + 0.75 * self.coefficients.power).min(axis=1)
        return np.append(1.0, multipliers) @ self.mixing(radii) @ least

    def within_penalties(self, multipliers: Array) -> Array:
        """The multipliers, with that of each soft limit lowered to its penalty if it is above.

        The Lagrangian would otherwise fall without end as the limit's slack variable grows.
        """
        table = Coefficients(*self.table)
        is_linear = ~(table.square + table.power).any(axis=(0, 1))
        slacks = np.flatnonzero(self.is_unbounded & is_linear & (self.G[1:] <= 0).all(axis=0))
        penalties = self.G[0, slacks] + table.slope[0, self.last[slacks], slacks]
        rewards = -multipliers @ self.G[1:, slacks]
        is_above = (rewards > penalties) & (penalties > 0)
        factors = (1 - PENALTY_MARGIN) * penalties[is_above] / rewards[is_above]
        is_in_row = self.G[1:, slacks[is_above]] < 0
        return multipliers * np.where(is_in_row, factors, 1.0).min(axis=1, initial=1.0)

    def at(self, multipliers: Array, proximal: Proximal) -> Evaluation:
        """Evaluate the dual function, by minimising the Lagrangian over each position."""
        rho, centre, radii = proximal
        count = len(centre)
        weights = np.append(1.0, multipliers)
        mixing = self.mixing(radii)
        table_weights = weights @ mixing
        linear = weights @ self.G - rho * centre

        # The best piece is the first one at whose right end the Lagrangian no longer falls.
        slopes = table_weights @ self._right_slopes.reshape(len(table_weights), -1)
        is_falling = slopes.reshape(-1, count) + rho * self.knots[1:] < -linear
        pieces = np.minimum(np.maximum(is_falling.sum(axis=0), self.first), self.last)
        places = pieces * count + np.arange(count)
        c = Coefficients(*self.table.reshape(*self.table.shape[:2], -1).take(places, axis=2))
        origins = self.origins.take(places)

        # Find where the derivative on that piece is zero. Then clip x to the piece and its bounds.
        slope = table_weights @ (c.slope - 2 * c.square * c.vertex) + linear + rho * origins
        curvature = 2 * table_weights @ c.square + rho
        impact = 1.5 * table_weights @ c.power
        root = root_of_distance(slope, curvature, impact)
        low = np.maximum(self.knots.take(places), self.low)
        high = np.minimum(self.knots.take(places + count), self.high)
        x = np.minimum(np.maximum(origins - np.copysign(root**2, slope), low), high)

        sums = c.sums(x - origins)
        rows = self.G @ x + mixing @ sums + self.norm_weights @ radii / 2 - self.b
        moving = np.flatnonzero((low < x) & (x < high))
        return Evaluation(
            multipliers=multipliers,
            value=weights @ rows + rho @ (x - centre) ** 2 / 2,
            gradient=rows[1:],
            norms=np.sqrt(sums[len(self.curved_rows) :]),
            x=x,
            pieces=pieces,
            coefficients=c,
            distances=x - origins,
            moving=moving,
            curvatures=(curvature + impact / (2 * root + TINY))[moving],
        )

    def hessian(self, at: Evaluation, radii: Array, rows: Array) -> Array:
        """Minus the Hessian in these multipliers: J diag(1 / curvatures) Jᵀ, where J holds the
        derivatives of their rows in the positions that are moving.
        """
        jacobian = self.G[1 + rows].take(at.moving, axis=1)
        mixing = self.mixing(radii)[1 + rows]
        curved = np.flatnonzero(mixing.any(axis=1))
        if curved.size:
            derivatives = at.coefficients.derivatives(at.distances)
            jacobian[curved] += mixing[curved] @ derivatives.take(at.moving, axis=1)
        jacobian *= 1 / np.sqrt(at.curvatures)
        return jacobian @ jacobian.T
