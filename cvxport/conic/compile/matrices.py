"""Turning a problem into matrices: directly where its parts are familiar, and otherwise by CVXPY's
compilation.
"""

import copy
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from cvxport.compat.spelling import respelled
from cvxport.conic.compile.by_cvxpy import ByCvxpy
from cvxport.conic.compile.direct.affine import Unfamiliar
from cvxport.conic.compile.direct.stuffed import Stuffed
from cvxport.conic.program import Affine, Program
from cvxport.conic.translation import Applied, Columns, Translation, minus
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths, run_starts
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
        self._floors = (
            _floors_of_pairs(self.program, self.owners) if not parametric else _Floors.none()
        )
        columns, floors = self._floors[:2]
        if self.booleans.size or columns.size:
            low = np.concatenate([np.zeros(len(self.booleans)), floors])
            high = np.array([1.0, np.inf]).repeat([len(self.booleans), len(floors)])
            self.program = self.program.boxed(np.append(self.booleans, columns), low, high)
            added = np.full(
                len(self.program.b) - len(self.owners), source.owners.max(initial=-1) + 1
            )
            self.owners = np.append(self.owners, added)
        self.translation = self._translation()

    def _translation(self) -> Translation:
        """The source's, with the rows that were dropped and added here."""
        kept, booleans, floors = self.kept, self.booleans, self._floors
        translation = self.source.translation
        if kept.all() and len(kept) == len(self.program.b):
            return translation

        def with_floors(rows: Array, below_one: Array, switches: Array) -> Array:
            rows = rows[kept]
            return np.concatenate(
                [
                    rows,
                    below_one,
                    switches,
                    floors.factors * (rows[floors.first] + rows[floors.second]),
                ]
            )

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
        self.program = program.with_errors(errors)

    def dual_values(self, y: Array, z: Array) -> dict[int, Any]:
        """The multipliers of each constraint, by id, from those of the program's rows. It must have
        no integers.
        """
        count, floors = np.count_nonzero(self.kept), self._floors
        own, on_floors = z[:count], z[count:]
        if floors.columns.size:  # A floor is the sum of two rows, and hands its share back.
            for rows in (floors.first, floors.second):
                np.add.at(own, rows, on_floors * floors.factors)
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


class _Floors(NamedTuple):
    """Each of the ``columns`` has a floor, whose row is a factor times the sum of a first and a
    second row.
    """

    columns: Array
    floors: Array
    factors: Array
    first: Array
    second: Array

    @classmethod
    def none(cls) -> "_Floors":
        return cls(*[np.empty(0, dtype=int)] * 5)


def _floors_of_pairs(program: Program, owners: Array) -> _Floors:
    """The floors that neighbouring constraints imply by adding up to a bound on one variable.

    CVXPY writes t ≥ |x| as t ≥ x and t ≥ −x. That t ≥ 0 is then in no single row.
    """
    A, inequalities = program.A, program.rows("nonnegative").nonzero()[0]
    edges = [
        *inequalities[run_starts(owners[inequalities])].tolist(),
        *(inequalities[-1:] + 1).tolist(),
    ]
    found, every_length = [_Floors.none()], row_lengths(A)
    for first, second, end in zip(edges, edges[1:], edges[2:]):
        one, other = (
            slice(A.indptr[first], A.indptr[second]),
            slice(A.indptr[second], A.indptr[end]),
        )
        lengths = every_length[first:second]
        if np.array_equal(A.indices[one], A.indices[other]) and np.array_equal(
            lengths, every_length[second:end]
        ):
            sums, rows = A.data[one] + A.data[other], np.arange(len(lengths)).repeat(lengths)
            alone = (
                (sums < 0)
                & (np.bincount(rows, sums != 0, len(lengths)) == 1)[rows]
                & (lengths > 1)[rows]
            )
            pairs = first + rows[alone], second + rows[alone]
            floors = (program.b[pairs[0]] + program.b[pairs[1]]) / sums[alone]
            found.append(_Floors(A.indices[one][alone], floors, -1 / sums[alone], *pairs))
    return _Floors(*map(np.concatenate, zip(*found))) if len(found) > 1 else found[0]
