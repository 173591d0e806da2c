"""The matrices of a problem whose every part is familiar. It is the program that CVXPY makes, up to
order.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.conic.compile.direct.affine import Linear, Unfamiliar
from cvxport.conic.compile.direct.epigraphs import Epigraphs
from cvxport.conic.program import KINDS, Affine, Cones, Program
from cvxport.conic.translation import Translation, joined, negative
from cvxport.data.checks import Array
from cvxport.data.sparse import Entries


class Stuffed:
    """Raises Unfamiliar if it cannot be made. ``owners`` has each row's constraint, and ``starts``
    the variables.
    """

    @np.errstate(all="ignore")  # A number that is not finite is refused later, by name.
    def __init__(
        self, objective: Any, constraints: Sequence[cp.Constraint], watched: Sequence[cp.Expression]
    ) -> None:
        """What no parameter can change is compiled first, and kept for ``again``."""
        self._objective, self._watched, self._fixed = objective, watched, Epigraphs()
        self._fixed.prepare(objective.expr, may_square=True)
        self._moving: list[cp.Constraint] = []
        for constraint in constraints:
            if constraint.parameters():
                self._moving.append(constraint)
                for argument in constraint.args:
                    self._fixed.prepare(argument)
            else:
                self._fixed.require(constraint)
        for each in watched:
            self._fixed.prepare(each)
        self._own = {
            each.id for part in (objective, *constraints, *watched) for each in part.variables()
        }
        self._finish(None)

    @np.errstate(all="ignore")
    def again(self) -> "Stuffed":
        """For the parameters' present values. If only q and the offset change, the other parts are
        the same objects.
        """
        twin = copy.copy(self)
        twin._finish(self)
        return twin

    def _finish(self, last: "Stuffed | None") -> None:
        walk, sign = self._fixed.copy(), 1.0 if isinstance(self._objective, cp.Minimize) else -1.0
        (_, columns, values), offset = walk.linear(self._objective.expr, may_square=True).times(
            sign
        )
        for constraint in self._moving:
            walk.require(constraint)
        maps = [walk.linear(each) for each in self._watched]
        q = np.bincount(columns[columns >= 0], values[columns >= 0], width := walk.width).astype(
            float
        )
        self._weights: Array = np.bincount(
            ~columns[columns < 0], values[columns < 0], walk.square_count
        )
        is_fixed = len(walk.rows) == len(self._fixed.rows) and len(walk.squares) == len(
            self._fixed.squares
        )
        if (
            last is not None
            and is_fixed
            and not any(each.parameters() for each in self._watched)
            and width == last.program.width
            and np.array_equal(self._weights, last._weights)
        ):
            self.program: Program = last.program.with_costs(q, float(offset[0]))
            # The last translation still holds, since its formulas read the parameters afresh.
            return

        self._places = {key: place for key, place in walk.variables.items() if key in self._own}
        if not width or len(self._places) != len(self._own):
            raise Unfamiliar
        self.starts, self.maps = np.array(walk.starts), [_as_map(each, width) for each in maps]
        order = sorted(
            range(len(walk.rows)), key=lambda place: KINDS.index(walk.rows[place][0].kind)
        )
        rows, numbers = (
            [walk.rows[place] for place in order],
            {place: k for k, place in enumerate(order)},
        )
        self._required = {
            key: (numbers[place], shape) for key, (place, shape) in walk.required.items()
        }
        self.owners = np.arange(len(rows)).repeat([len(linear.offset) for _, linear in rows])
        whole, cones = (
            Linear.stacked([linear for _, linear in rows]),
            _runs([cone for cone, _ in rows]),
        )
        A = whole.entries.times(-1.0).merged(width).to_csr(len(whole.offset), width)
        self.program = Program(
            _quadratic(walk, self._weights), q, float(offset[0]), A, whole.offset + 0.0, cones
        )
        objective = self._objective.expr if sign > 0 else negative(self._objective.expr)
        formulas = joined([walk.formulas[place] for place in order])
        self.translation = Translation(
            objective, formulas, self._watched, walk.replaced, [], partial(_unpack, walk.variables)
        )

    def unpack(self, y: Array) -> dict[int, Array]:
        return _unpack(self._places, y)

    def dual_values(self, y: Array, z: Array) -> dict[int, Any]:
        """The multipliers of each constraint, by id, as CVXPY's ``save_dual_value`` takes them."""
        starts = self.owners.searchsorted(np.arange(self.owners.max(initial=0) + 2)).tolist()
        return {
            key: z[starts[k] : starts[k + 1]].reshape(shape, order="F")[()]
            for key, (k, shape) in self._required.items()
        }


def _unpack(places: Mapping[int, tuple[int, tuple[int, ...]]], y: Array) -> dict[int, Array]:
    return {
        key: y[start : start + math.prod(shape)].reshape(shape, order="F")
        for key, (start, shape) in places.items()
    }


def _as_map(linear: Linear, width: int) -> Affine:
    return Affine(linear.entries.merged(width).to_csr(len(linear.offset), width), linear.offset)


def _quadratic(walk: Epigraphs, weights: Array) -> Any:
    """P, where the objective has yᵀPy / 2."""
    if not walk.squares:
        return sp.csr_array((walk.width, walk.width))
    halves = [
        matrix._replace(values=matrix.values * weights[terms]) for terms, matrix in walk.squares
    ]
    halves += [Entries(half.columns, half.rows, half.values) for half in halves]
    return Entries.joined(halves).merged(walk.width).to_csr(walk.width, walk.width)


def _runs(cones: list[Cones]) -> tuple[Cones, ...]:
    """The same cones, with neighbours of one sort joined."""
    runs = []
    for (kind, size), run in groupby(
        cones, lambda cone: (cone.kind, cone.size * (cone.kind not in KINDS[:2]))
    ):
        rows = sum(cone.size * cone.count for cone in run)
        runs.append(Cones(kind, size, rows // size) if size else Cones(kind, rows))
    return tuple(runs)
