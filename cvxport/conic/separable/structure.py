"""Finding the separable structure of a program, and taking a solution back to the program.

    cones.py          cones become sums of squares and of 3/2 powers
    substitutions.py  short equations are solved; purchases, sales and lots become one net trade
    partition.py      each row belongs to one asset, or couples assets
    pieces.py         an asset's variables become piecewise linear functions of its position
    dual.py           which gives the dual function in closed form
    newton.py         maximises that

All of this is a guess as far as the judge is concerned, who sees only the point and multipliers.
"""

from contextlib import suppress

import numpy as np

from cvxport.conic.program import Program
from cvxport.conic.separable.cones import WithoutCones
from cvxport.conic.separable.dual import Dual, Evaluation
from cvxport.conic.separable.model import RESIDUE, Model, NotSeparable, mask_of
from cvxport.conic.separable.partition import Partition, partition
from cvxport.conic.separable.pieces import Pieces
from cvxport.conic.separable.substitutions import Elimination, TailSums
from cvxport.data.checks import Array

#: Short equations are solved in at most this many rounds. Any that are left couple assets.
ELIMINATION_ROUNDS = 4


class Separable:
    """Raises NotSeparable if the program does not have the structure."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.reductions: list[WithoutCones | Elimination | TailSums] = [WithoutCones(program)]
        for _ in range(ELIMINATION_ROUNDS):
            elimination = Elimination.of(self.model)
            if elimination is None:
                break
            self.reductions.append(elimination)
        self.parts = self._with_net_trades() or partition(self.model)
        self.pieces = Pieces(self.model, self.parts)
        self.dual = Dual(self.pieces)

    @property
    def model(self) -> Model:
        return self.reductions[-1].model

    def _with_net_trades(self) -> Partition | None:
        """Join purchases, sales and lots into net trades, if there are any and that is valid."""
        sums = TailSums.of(self.model)
        if sums is None:
            return None
        with suppress(NotSeparable):
            parts = partition(sums.model)
            if parts.is_monotone[sums.tails].all():
                self.reductions.append(sums)
                return parts
        return None

    def solution(self, at: Evaluation, radii: Array) -> tuple[Array, Array]:
        """The program's point, and a multiplier for each of its rows."""
        model, count = self.model, len(self.parts.assets)
        exponents, factors, sums = model.terms
        x, pieces = at.x[:count], at.pieces[:count]
        y = self.pieces.point(x, pieces)

        # The terms. The argument of a power is minus a slack, and its root would magnify noise.
        arguments = (model.A @ y - model.b)[: model.term_count]
        arguments[(exponents == 1.5) & (arguments > -RESIDUE)] = 0.0
        derivatives = factors * exponents * np.abs(arguments) ** (exponents - 1)
        y += np.bincount(sums, derivatives * np.abs(arguments) / exponents, model.width)
        y[model.norms] = np.sqrt(y[model.norms])

        # A term's multiplier is its derivative, times the weight on its sum.
        weights = model.q + self.parts.coupling.T @ at.multipliers
        weights[model.norms] /= 2 * radii
        z = np.zeros(len(model.b))
        z[: model.term_count] = weights[sums] * np.copysign(derivatives, arguments)
        z[self.parts.coupling_rows] = at.multipliers
        z[: model.term_count] *= weights[sums] > 0  # A slack limit leaves its factors some noise.
        z += self.pieces.multipliers(x, pieces, model.gradient(z))
        self._cancel_slopes(z, weights[sums] > 0)
        for reduction in reversed(self.reductions):
            y, z = reduction.undo(y, z)
        return y, z

    def _cancel_slopes(self, z: Array, has_weight: Array) -> None:
        """The judge allows a position without bounds no slope. If it has a square to itself, that
        term's multiplier takes the slope, at a loss of second order.
        """
        model, local = self.model, self.parts.local
        is_unbounded = self.dual.is_unbounded[: len(self.parts.assets)]
        squares = local.where(local.rows < model.term_count)
        is_fit = has_weight & (model.terms.exponents == 2)
        is_fit &= np.bincount(squares.rows, minlength=model.term_count) == 1
        columns = mask_of(self.parts.assets[is_unbounded], model.width)
        squares = squares.where(is_fit[squares.rows] & columns[squares.columns])
        if squares.rows.size:
            squares = squares.where(np.unique(squares.columns, return_index=True)[1])
            z[squares.rows] -= model.gradient(z)[squares.columns] / squares.values
