"""Turning a problem into matrices: directly where its parts are familiar, and otherwise by CVXPY's
compilation.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.compat.spelling import respelled
from cvxport.conic.compile.by_cvxpy import ByCvxpy
from cvxport.conic.compile.direct.affine import Unfamiliar
from cvxport.conic.compile.direct.stuffed import Stuffed
from cvxport.conic.program import Affine, Program
from cvxport.conic.translation import Applied, Columns, Translation, minus
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths
from cvxport.errors import InputError

Point = dict[int, Array]

#: A constant this small may be what rounding left of a difference that the user took, such as 1 −
#: sum(holdings).
LONE_RESIDUE = 1e-15


class Matrices:
    """A problem as a ``Program`` that is always minimised, in the user's own units.

    ``watched`` are affine expressions, which come back in ``maps`` as functions of the program's
    variables. ``parametric`` keeps how the data depend on the parameters.
    """

    def __init__(
        self,
        objective: Any,
        constraints: Sequence[cp.Constraint],
        watched: Sequence[cp.Expression],
        parametric: bool,
    ) -> None:
        objective, *others = respelled([objective, *constraints, *watched])
        constraints, watched = others[: len(constraints)], others[len(constraints) :]
        source: Stuffed | ByCvxpy | None = None
        if not parametric:
            with suppress(Unfamiliar):
                source = Stuffed(objective, constraints, watched)
        self._take(source or ByCvxpy(objective, constraints, watched, parametric), parametric)

    def again(self) -> "Matrices":
        """For the parameters' present values. Raises Unfamiliar if CVXPY compiled it."""
        if not isinstance(self.source, Stuffed):
            raise Unfamiliar
        twin, source = copy.copy(self), self.source.again()
        if source.program.A is self.source.program.A:
            twin.source, costs = source, (source.program.q, source.program.offset)
            twin.program = self.program.with_costs(*costs)
            _require_finite(costs)
        else:
            twin._take(source, False)
        return twin

    def _take(self, source: Stuffed | ByCvxpy, parametric: bool) -> None:
        self.source = source
        whole, self.maps, self.unpack = (
            _checked(source.program, source.maps),
            source.maps,
            source.unpack,
        )
        self.kept = np.isfinite(whole.b)  # Which of the source's rows are in the program.
        self.booleans = np.empty(0, dtype=int)
        if isinstance(source, ByCvxpy):
            self.kept, self.booleans, self.stuffed = (
                self.kept & ~source.is_marker,
                source.booleans,
                source.stuffed,
            )
        self.program, self.owners = (
            whole if self.kept.all() else whole.keeping(self.kept),
            source.owners[self.kept],
        )
        self.blocks = source.starts.searchsorted(np.arange(whole.width), side="right") - 1

        # Multipliers on rows that CVXPY does not know would be missing from the sensitivities.
        self._pairs = np.empty((2, 0), dtype=int)
        if not parametric:
            self._pairs = _pairs_with_floors(self.program, self.owners)
        if count := len(self.booleans):
            self.program = self.program.boxed(self.booleans, np.zeros(count), np.ones(count))
        if self._pairs.size:
            A, b, (first, second) = self.program.A, self.program.b, self._pairs
            self.program = self.program.restricted([A[first] + A[second]], [b[first] + b[second]])
        added = np.full(len(self.program.b) - len(self.owners), source.owners.max(initial=-1) + 1)
        self.owners = np.append(self.owners, added)
        self.translation = self._translation()

    def _translation(self) -> Translation:
        """The source's, with the rows that were dropped and added here."""
        kept, booleans, pairs = self.kept, self.booleans, self._pairs
        translation = self.source.translation
        if kept.all() and len(kept) == len(self.program.b):
            return translation

        def with_floors(rows: Array, below_one: Array, switches: Array) -> Array:
            rows = rows[kept]
            return np.concatenate([rows, below_one, switches, rows[pairs].sum(axis=0)])

        switches = Applied(lambda y: y[booleans], [Columns(0, (self.program.width,))])
        rows = Applied(with_floors, [translation.rows, minus(np.ones(()), switches), switches])
        return translation._replace(rows=rows)

    def allow_for_rounding(self, errors: Array) -> None:
        """Take the rounding error that each constant b may have. One that is nothing but that error
        becomes zero.
        """
        program, size = self.program, np.abs(self.program.b)
        if ((size > 0) & (size <= np.maximum(errors, LONE_RESIDUE))).any():
            is_lone = size <= LONE_RESIDUE
            is_linear = program.rows("zero") | program.rows("nonnegative")
            is_residue = is_linear & ((size <= errors) | (is_lone & (row_lengths(program.A) == 0)))
            program = program.with_limits(np.where(is_residue, 0.0, program.b))
            errors = np.maximum(errors, size * is_lone)
        self.program = replace(program, errors=errors)

    def dual_values(self, y: Array, z: Array) -> dict[int, Any]:
        """The multipliers of each constraint, by id, from those of the program's rows. It must have
        no integers.
        """
        own, on_floors = np.split(z, [np.count_nonzero(self.kept)])
        if self._pairs.size:  # A floor is the sum of two rows, and each takes its multiplier.
            own = own + np.bincount(self._pairs.ravel(), np.tile(on_floors, 2), len(own))
        every = np.zeros(len(self.kept))
        every[self.kept] = own
        return self.source.dual_values(y, every)


def _checked(program: Program, maps: Sequence[Affine]) -> Program:
    """A limit may be +inf. Any other number that is not finite is refused."""
    limits = program.b[~(program.rows("nonnegative") & (program.b == np.inf))]
    parts = [program.A.data, program.P.data, program.q, limits, program.offset]
    _require_finite([*parts, *(part for matrix, offset in maps for part in (matrix.data, offset))])
    return program


def _require_finite(parts: Sequence[Any]) -> None:
    if not all(np.isfinite(part).all() for part in parts):
        raise InputError("the problem has a constant or parameter that is NaN or infinite")


def _pairs_with_floors(program: Program, owners: Array) -> Array:
    """A matrix of two rows. Each column names two inequalities whose sum bounds one variable below.

    CVXPY writes t ≥ |x| as the neighbouring constraints t ≥ x and t ≥ −x, so t ≥ 0 is in no single
    row. A large penalty on t is recognised only if that bound is written out.
    """
    A, lengths = program.A, row_lengths(program.A)
    general = np.flatnonzero(program.rows("nonnegative") & (lengths > 1))
    # A row's partner has the same position in the next constraint.
    pairs = np.array([general, general + np.bincount(owners)[owners[general]]])
    pairs = pairs[:, np.isin(pairs[1], general)]
    if not pairs.size:
        return pairs
    sums = A[pairs[0]] + A[pairs[1]]  # SciPy drops the entries that cancel.
    return pairs[:, (row_lengths(sums) == 1) & (sums.sum(axis=1) < 0)]
