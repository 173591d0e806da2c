"""The big-M rows that tie each amount to its switch, in the variables of the compiled program."""

from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.atoms.on_off import OnOff
from cvxport.compat.trees import nodes
from cvxport.conic.program import Affine, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import largest_in_rows, rescaled
from cvxport.methods.integer.formulation.tighten import implied_box, span

#: In scaled units, an amount below this is a solver's rounding error.
ZERO_AMOUNT = 1e-7
#: Rows whose fingerprints agree this closely are the same, but for rounding.
SAME_ROW = 1e-13


def on_off_atoms(problem: cp.Problem) -> list[OnOff]:
    return [node for node in nodes(problem) if isinstance(node, OnOff)]


def switched_expressions(atoms: Sequence[OnOff]) -> list[cp.Expression]:
    """The expressions to watch when compiling, so that a ``BigM`` can be made."""
    return [argument for atom in atoms for argument in atom.args]


class BigM:
    """Piece k lets ``amounts(y)[k]`` rise to ``up[k]`` and fall to ``−down[k]`` when y[switch[k]]
    is 1.

    Amounts are scaled to be about 1. The limits start as the user's bounds and are then tightened.
    """

    def __init__(self, atoms: Sequence[OnOff], maps: Sequence[Affine], program: Program) -> None:
        self.atoms, self.maps, self.width = atoms, maps, program.width
        # The pieces of all the atoms, end to end. Entries are numbered through the atoms as well.
        arguments, switches, pieces = maps[::2], maps[1::2], [atom.switches for atom in atoms]
        first_entries = np.cumsum([0, *(len(x.offset) for x in arguments)])
        rows = [x.matrix[each.entry] for x, each in zip(arguments, pieces)]
        matrix = sp.vstack([sp.csr_array((0, self.width)), *rows], format="csr")
        offset = _joined(x.offset[each.entry] for x, each in zip(arguments, pieces))
        up, down = _joined(each.end for each in pieces), _joined(-each.start for each in pieces)
        switch = _joined(z.matrix.indices[each.switch] for z, each in zip(switches, pieces))
        entry = _joined(first + each.entry for first, each in zip(first_entries, pieces))
        self.charges = _joined(each.charges[each.switch] for each in pieces)

        size = abs(matrix) @ np.ones(self.width)
        size[size == 0] = 1.0
        self.amounts = Affine(rescaled(matrix, 1 / size, np.ones(self.width)), offset / size)
        self.up, self.down = np.maximum(up, 0) / size, np.maximum(down, 0) / size
        # A minimum holding, negative if short.
        self.least = (np.minimum(up, 0) - np.minimum(down, 0)) / size
        self._given = self.up, self.down
        self.switch, self.entry = switch.astype(int), entry.astype(int)
        #: The switches that the atoms count or charge for. Those of groups belong to no piece.
        self.counted = _joined(
            z.matrix.indices[np.flatnonzero(each.charges)] for z, each in zip(switches, pieces)
        )
        #: The switches that cost nothing and force nothing, so that a fraction of one can be
        #: rounded up.
        self.followers = self.switch[(self.charges == 0) & (self.least == 0)]
        if atoms:
            lowest, highest = span(self.amounts, *implied_box(program))
            self.up, self.down = np.clip(highest, 0, self.up), np.clip(-lowest, 0, self.down)

    def sizes(self, y: Array) -> Array:
        """How much of each piece y uses."""
        amounts = self.amounts.at(y)
        return np.maximum(amounts * (self.up > 0), -amounts * (self.down > 0)).clip(0)

    def with_rows(self, program: Program, reach: Array | None = None) -> Program:
        """The program with amount ≤ up · switch and −amount ≤ down · switch, or with ``reach`` for
        both limits.
        """
        up, down = (
            side if reach is None else np.minimum(reach, side) for side in (self.up, self.down)
        )
        matrix, limits = self._rows(up, down)
        return program.restricted([matrix], [limits])

    def linked(self, program: Program) -> Program:
        """The program with rows for the present limits in place of the atoms' own, which use the
        user's bounds.

        An entry is not bought and sold at once. No optimum does that, and the perspective counts on
        it.
        """
        is_loose = program.rows("nonnegative") & (np.diff(program.A.indptr) > 1)
        is_loose &= _is_among(
            _fingerprints(program.A, program.b), _fingerprints(*self._rows(*self._given))
        )
        sides = self.by_entry(np.ones(len(self.entry)))
        sides = sides[np.flatnonzero(np.diff(sides.indptr) > 1)]
        return self.with_rows(program.keeping(~is_loose)).restricted(
            [sides], [np.ones(sides.shape[0])]
        )

    def by_entry(self, factors: Array) -> sp.csr_array:
        """The matrix that gives, for each entry, the sum over its pieces of factor · switch."""
        return sp.csr_array(
            (factors, (self.entry, self.switch)), shape=(self.entry.max(initial=-1) + 1, self.width)
        )

    def _rows(self, up: Array, down: Array) -> tuple[sp.csr_array, Array]:
        entries, first = np.unique(self.entry, return_index=True)
        matrix, offset = self.amounts.matrix[first], self.amounts.offset[first]
        # A short piece with a minimum holding keeps the amount below zero, and a long one keeps it
        # above.
        above = matrix - self.by_entry(up + self.least.clip(max=0))[entries]
        below = -matrix - self.by_entry(down - self.least.clip(min=0))[entries]
        return sp.vstack([above, below], format="csr"), np.r_[-offset, offset]

    def in_ranges(self, program: Program, low: Array, high: Array) -> Program:
        """The program with its integer variables in these ranges, and what is switched off fixed at
        zero.
        """
        ceiling = np.full(self.width, np.inf)
        ceiling[program.integers] = high
        off = (
            np.bincount(self.entry, ceiling[self.switch] > 0.5)[self.entry] == 0
            if self.entry.size
            else []
        )
        dead = np.flatnonzero(off)
        matrix, offset = self.amounts.matrix[dead], self.amounts.offset[dead]
        return program.boxed(program.integers, low, high).restricted(
            [matrix, -matrix], [-offset, offset]
        )

    def rounded(self, y: Array, threshold: float = ZERO_AMOUNT) -> Array:
        """y with the switches that its amounts above the threshold need, and no others."""
        y = y.copy()
        for atom, x, z in zip(self.atoms, self.maps[::2], self.maps[1::2]):
            values = x.at(y)
            values[np.abs(values) <= threshold * (abs(x.matrix) @ np.ones(self.width))] = 0.0
            needed = atom.switches.needed(values)
            y[z.matrix.indices[: len(needed)]] = needed
        return y


def _joined(parts: Iterable[Array]) -> Array:
    return np.concatenate([np.empty(0), *parts])


def _fingerprints(matrix: sp.csr_array, limits: Array) -> Array:
    """A number for each row that scaling does not change. To mistake one row for another only
    relaxes the program.
    """
    sizes = largest_in_rows(matrix)
    return (matrix @ np.sin(np.arange(1.0, matrix.shape[1] + 1) ** 2) + limits) / np.where(
        sizes > 0, sizes, 1.0
    )


def _is_among(values: Array, others: Array) -> Array:
    others, error = np.sort(others), SAME_ROW * (1 + np.abs(values))
    return np.searchsorted(others, values - error) < np.searchsorted(others, values + error)
