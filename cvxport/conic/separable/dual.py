"""The dual function of a separable program, with its gradient and Hessian.

Write the objective as row 0, before the m coupling rows. Row r is then Σᵢ fᵣᵢ(xᵢ) − bᵣ, where on
each piece of asset i, with d = x − origin,

    fᵣᵢ(x) = Gᵢᵣ x + c₀ + c₁ d + c₂ d² + c₃ |d|^1.5.

Only a few rows have any coefficients c, such as the objective, turnover and a risk limit. For
multipliers λ, and λ₀ = 1, the Lagrangian Σᵣ λᵣ fᵣᵢ has the same form, so each asset's best position
has a closed form.

A norm ‖u‖ is not a sum over assets. It is replaced by ‖u‖²/(2τ) + τ/2, which is never less, and has
the same value and slope where ‖u‖ equals the *radius* τ.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.conic.separable.model import NotSeparable, mask_of
from cvxport.conic.separable.pieces import FAR, FLAT, Pieces
from cvxport.data.checks import Array
from cvxport.data.sparse import compressed, row_lengths, row_numbers, selector, stacked

#: The table of coefficients c may have this many entries for each asset.
MOST_COEFFICIENTS = 2000
#: The zeros of two powers are the same if they are this close, relative to 1 + |x|.
SAME_ORIGIN = 1e-9
#: Added to a divisor that is zero only where the dividend is.
TINY = 1e-300


class Proximal(NamedTuple):
    """One round's problem has the added term Σ weightᵢ (xᵢ − centreᵢ)² / 2, and fixed radii."""

    weights: Array
    centre: Array
    radii: Array


class Evaluation(NamedTuple):
    multipliers: Array
    value: float
    gradient: Array  # The coupling rows at x.
    objective: float
    norms: Array
    x: Array  # The best positions.
    pieces: Array
    moving: Array  # The assets that are off every kink and bound.
    curvatures: Array  # The Lagrangian's second derivative in each of those.
    slopes: Array  # The derivatives of the curved rows in each of those.


class Dual:
    """A term whose argument spans assets, as a factor's variance does, gets a new asset with one
    piece, and its row becomes the equation that sets that asset equal to the argument.
    """

    def __init__(self, pieces: Pieces) -> None:
        model, parts = pieces.model, pieces.parts
        rows = parts.coupling_rows
        count = len(parts.assets)
        named = np.count_nonzero(rows < model.term_count)  # These are the first coupling rows.
        self.b = np.append(0.0, model.b[rows])
        self.is_inequality = model.is_inequality[rows]

        def with_named(array: Array, fill: float) -> Array:
            return np.concatenate([array, np.full((*array.shape[:-1], named), fill)], axis=-1)

        self.knots = with_named(pieces.knots, FAR)
        self.knots[0, count:] = -FAR
        self.low = with_named(pieces.low.x, -FAR)
        self.high = np.maximum(with_named(pieces.high.x, FAR), self.low)
        self.is_unbounded = with_named(np.maximum(-pieces.low.x, pieces.high.x) >= FAR, False)
        self.first = with_named(pieces.first, 0)
        self.last = with_named(pieces.last, 0)

        matrix = stacked([compressed(model.q[None]), parts.coupling], model.width)
        self.G = np.zeros((len(self.b), count + named))
        self.G[:, :count] = matrix[:, parts.assets].toarray()
        self.G[1 + np.arange(named), count + np.arange(named)] = -1.0
        self._tabulate(pieces, matrix)
        self._ends = self.knots[1:-1]
        slopes_at_ends = _derivative(self.table, self.knots[1:] - self.origins)
        self._slopes_at_ends = slopes_at_ends[:, :-1].copy()
        self._raise_slacks(slopes_at_ends[0] + self.G[0])
        self._least_curvatures = (2 * self.table[2] + 0.75 * self.table[3]).min(axis=1)

        # A norm that has only upper limits has the least of them as its radius, which is exact.
        self.norm_limits = np.full(len(model.norms), np.inf)
        for number, weights in enumerate(self.norm_weights.T):
            own = np.flatnonzero(weights)
            if own.size and own[0] > 0 and (row_lengths(matrix)[own] == 1).all():
                limit = (self.b[own] / weights[own]).min()
                self.norm_limits[number] = limit if limit > 0 else np.inf

    def _raise_slacks(self, cost_slopes: Array) -> None:
        """A variable that only relaxes inequalities, as t does in −t ≤ exposure ≤ t, may as well be
        as large as it can be at no cost. Its lower bound is raised to there.
        """
        is_harmless = np.where(self.is_inequality[:, None], self.G[1:] <= 0, self.G[1:] == 0)
        slacks = np.flatnonzero(is_harmless.all(axis=0))
        slacks = slacks[~self.table[:, 1:, :, slacks].any(axis=(0, 1, 2))]
        free_pieces = (cost_slopes[:, slacks] <= 0).sum(axis=0)
        reach = self.knots[free_pieces, slacks].clip(self.low[slacks], self.high[slacks])
        slacks, free_pieces, reach = (each[reach < FAR] for each in (slacks, free_pieces, reach))
        self.low[slacks] = reach
        self.first[slacks] = free_pieces.clip(self.first[slacks], self.last[slacks])

    def _tabulate(self, pieces: Pieces, matrix: sp.csr_array) -> None:
        """Set ``origins``, and ``table``, which holds c by its subscript, row, piece and asset.

        Its rows are the ``curved_rows``, and then the square of each norm.
        """
        model, parts = pieces.model, pieces.parts
        piece_count, count = len(pieces.slopes), len(self.low)

        # The lines of all that is not linear in x: the terms' arguments, and epigraph variables.
        is_named = mask_of(parts.coupling_rows, len(model.b))[: model.term_count]
        local, named = np.flatnonzero(~is_named), np.flatnonzero(is_named)
        epigraphs = np.flatnonzero(parts.depths)
        intercepts, slopes, owners = pieces.lines_of(local)
        ones = np.ones((piece_count, len(named)))
        intercepts = np.hstack([intercepts, 0 * ones, pieces.intercepts[:, epigraphs]])
        slopes = np.hstack([slopes, ones, pieces.slopes[:, epigraphs]])
        new_assets = np.arange(count - len(named), count)
        owners = np.concatenate([owners, new_assets, parts.owners[epigraphs]])
        terms = np.append(local, named)
        exponents = np.append(model.terms.exponents[terms], np.ones(len(epigraphs)))
        factors = np.append(model.terms.factors[terms], np.ones(len(epigraphs)))
        columns = np.append(model.terms.sums[terms], epigraphs)

        # The origin of a piece is where the argument of its power is zero.
        is_power = (exponents == 1.5) & (np.abs(slopes) > FLAT)
        on_pieces, powers = is_power.nonzero()
        zeros = -intercepts[is_power] / slopes[is_power]
        self.origins = np.zeros((piece_count, count))
        self.origins[on_pieces, owners[powers]] = zeros
        differences = np.abs(self.origins[on_pieces, owners[powers]] - zeros)
        if (differences > SAME_ORIGIN * (1 + np.abs(zeros))).any():
            raise NotSeparable("some asset has two 3/2 powers that are zero at different positions")

        values = intercepts + slopes * self.origins[:, owners]
        is_line, is_square = exponents == 1, exponents == 2
        sizes = np.where(is_power, np.abs(slopes), np.abs(values))
        powered = sizes * np.sqrt(sizes) * (exponents == 1.5)
        coefficients = [
            values * (is_line + is_square * values) + powered * ~is_power,
            slopes * (is_line + is_square * 2 * values),
            slopes**2 * is_square,
            powered * is_power,
        ]

        # Add them up by row and asset.
        self.norm_weights = matrix[:, model.norms].toarray()
        is_norm = mask_of(model.norms, model.width)
        in_rows = matrix[:, columns] @ selector(
            np.arange(len(columns)), len(columns), ~is_norm[columns]
        )
        self.curved_rows = np.union1d(0, row_numbers(in_rows))
        in_norms = selector(model.norms, model.width)[:, columns]
        weights = stacked([in_rows[self.curved_rows], in_norms], len(columns))
        height = weights.shape[0]
        if 4 * height * piece_count > MOST_COEFFICIENTS:
            raise NotSeparable(f"{height} of the rows that tie assets together are not linear")
        items = weights.indices
        places = row_numbers(weights) * count + owners[items]
        adding = sp.coo_array(
            (weights.data * factors[items], (places, items)), shape=(height * count, len(columns))
        )
        self.table = np.empty((4, height, piece_count, count))
        for kind, each in enumerate(coefficients):
            for piece in range(piece_count):
                self.table[kind, :, piece] = (adding @ each[piece]).reshape(height, count)

    def mixing(self, radii: Array) -> Array:
        """How much of each of the table's rows is in the objective and in each coupling row."""
        own = np.arange(len(self.b))[:, None] == self.curved_rows
        return np.hstack([own, self.norm_weights / (2 * radii)])

    def curvatures(self, multipliers: Array, radii: Array) -> Array:
        """The Lagrangian's least second derivative in each position, within 1 of the origins."""
        return np.append(1.0, multipliers) @ self.mixing(radii) @ self._least_curvatures

    def at(self, multipliers: Array, proximal: Proximal) -> Evaluation:
        """Minimise the Lagrangian over each position."""
        rho, centre, radii = proximal
        weights = np.append(1.0, multipliers)
        mixing = self.mixing(radii)
        table_weights = weights @ mixing
        linear = weights @ self.G - rho * centre

        # The best piece is the first one at whose right end the Lagrangian no longer falls.
        slopes = np.tensordot(table_weights, self._slopes_at_ends, 1) + linear + rho * self._ends
        pieces = (slopes < 0).sum(axis=0).clip(self.first, self.last)
        places = pieces * len(pieces) + np.arange(len(pieces))
        table = self.table.reshape(*self.table.shape[:2], -1).take(places, axis=2)
        origins = self.origins.take(places)

        # There, slope + curvature · d + impact · sign(d) √|d| = 0 is a quadratic equation in √|d|.
        c1, c2, c3 = table_weights @ table[1:]
        slope = c1 + linear + rho * origins
        curvature = 2 * c2 + rho
        impact = 1.5 * c3
        pull = np.abs(slope)
        root = 2 * pull / (impact + np.sqrt(impact**2 + 4 * curvature * pull) + TINY)
        low = np.maximum(self.knots.take(places), self.low)
        high = np.minimum(self.knots.take(places + len(pieces)), self.high)
        x = (origins - np.copysign(root**2, slope)).clip(low, high)

        d = x - origins
        sums = table[0].sum(axis=1) + table[1] @ d + table[2] @ d**2
        sums += table[3] @ (np.abs(d) * np.sqrt(np.abs(d)))
        rows = self.G @ x + mixing @ sums + self.norm_weights @ radii / 2 - self.b
        moving = np.flatnonzero((low < x) & (x < high))
        return Evaluation(
            multipliers=multipliers,
            value=weights @ rows + rho @ (x - centre) ** 2 / 2,
            gradient=rows[1:],
            objective=rows[0],
            norms=np.sqrt(sums[len(self.curved_rows) :].clip(0)),
            x=x,
            pieces=pieces,
            moving=moving,
            curvatures=(curvature + impact / (2 * root + 1e-150))[moving],
            slopes=_derivative(table, d)[:, moving],
        )

    def hessian(self, at: Evaluation, radii: Array, rows: Array) -> Array:
        """Minus the Hessian in these multipliers: J diag(1 / curvatures) Jᵀ, where J holds the
        derivatives of their rows in the positions that are moving.
        """
        jacobian = self.G[1 + rows].take(at.moving, axis=1)
        mixing = self.mixing(radii)[1 + rows]
        curved = np.flatnonzero(mixing.any(axis=1))
        jacobian[curved] += mixing[curved] @ at.slopes
        jacobian /= np.sqrt(at.curvatures)
        return jacobian @ jacobian.T


def _derivative(c: Array, d: Array) -> Array:
    """Of c₀ + c₁ d + c₂ d² + c₃ |d|^1.5."""
    return c[1] + c[2] * (2 * d) + c[3] * (1.5 * np.copysign(np.sqrt(np.abs(d)), d))
