"""The big-M rows −M·z ≤ x ≤ M·z, which force an amount x to zero when its binary switch z is 0."""

from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.atoms.on_off import OnOff
from cvxport.compat.trees import nodes
from cvxport.conic.program import Affine, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import largest_in_rows, rescaled
from cvxport.methods.integer.formulation.tighten import implied_box, range_on_box

#: A weight or a trade below this, in scaled units, is a solver's rounding error and counts as zero.
ZERO_AMOUNT = 1e-7
#: Two constraint rows count as the same if their numerical hashes agree to this relative error.
ROW_HASH_TOLERANCE = 1e-13


def on_off_atoms(problem: cp.Problem) -> list[OnOff]:
    """The problem's atoms that have binary switches, such as ``cardinality`` and ``fixed_cost``."""
    return [node for node in nodes(problem) if isinstance(node, OnOff)]


def switched_expressions(atoms: Sequence[OnOff]) -> list[cp.Expression]:
    """Each atom's argument x and switches z in turn. ``BigM`` needs their compiled affine maps."""
    return [argument for atom in atoms for argument in atom.args]


class BigM:
    """The big-M rows of all the on/off atoms, in the variables y of the compiled program.

    An *entry* is one element of an atom's argument, such as one asset's weight. A *piece* is an
    interval that one switch allows an entry, such as its long side. Piece k allows
    −down[k] ≤ amounts.at(y)[k] ≤ up[k] when y[switch[k]] is 1. Amounts are scaled to be about 1.
    The limits ``up`` and ``down`` are the user's bounds, tightened by the other constraints.
    """

    def __init__(self, atoms: Sequence[OnOff], maps: Sequence[Affine], program: Program) -> None:
        self.atoms = atoms
        self.width = program.width
        self._argument_maps = maps[::2]
        self._switch_maps = maps[1::2]

        # Concatenate the pieces of all the atoms, and number the entries across the atoms.
        pieces = [atom.switches for atom in atoms]
        arguments = list(zip(self._argument_maps, pieces))
        switches = list(zip(self._switch_maps, pieces))
        first_entries = np.cumsum([0, *(len(x.offset) for x in self._argument_maps)])
        rows = [x.matrix[each.entry] for x, each in arguments]
        matrix = sp.vstack([sp.csr_array((0, self.width)), *rows], format="csr")
        offset = _joined(x.offset[each.entry] for x, each in arguments)
        up = _joined(each.end for each in pieces)
        down = _joined(-each.start for each in pieces)
        entry = _joined(first + each.entry for first, each in zip(first_entries, pieces))
        self.entry = entry.astype(int)
        self.switch = _joined(z.matrix.indices[each.switch] for z, each in switches).astype(int)
        #: What each piece's switch adds to its atom's value: a fee, or 1 for a count of holdings.
        self.charges = _joined(each.charges[each.switch] for each in pieces)

        # Scale each amount by the sum of its absolute coefficients.
        scale = abs(matrix) @ np.ones(self.width)
        scale[scale == 0] = 1.0
        self.amounts = Affine(rescaled(matrix, 1 / scale, np.ones(self.width)), offset / scale)
        self.up = np.maximum(up, 0) / scale
        self.down = np.maximum(down, 0) / scale
        self._user_limits = (self.up, self.down)
        #: Each piece's minimum holding: positive if long, negative if short, 0 if it has none.
        self.min_holding = (np.minimum(up, 0) - np.minimum(down, 0)) / scale

        #: The columns of the switches that carry a fee or count towards a cardinality. These
        #: include the switches of whole groups of assets, which are not in ``switch``.
        self.counted_switches = _joined(
            z.matrix.indices[np.flatnonzero(each.charges)] for z, each in switches
        )
        #: The columns of the switches with no fee, no count and no minimum holding. A fractional
        #: value of such a switch can be rounded up, so the search does not need to branch on it.
        self.costless_switches = self.switch[(self.charges == 0) & (self.min_holding == 0)]

        # Tighten the big-M limits to the range that the other constraints allow each amount.
        if atoms:
            lowest, highest = range_on_box(self.amounts, *implied_box(program))
            self.up = np.clip(highest, 0, self.up)
            self.down = np.clip(-lowest, 0, self.down)

    def sizes(self, y: Array) -> Array:
        """Each piece's absolute amount at y, or 0 if its sign is wrong for the piece."""
        amounts = self.amounts.at(y)
        return np.maximum(amounts * (self.up > 0), -amounts * (self.down > 0)).clip(0)

    def with_rows(self, program: Program, cap: Array | None = None) -> Program:
        """Add the rows −down · switch ≤ amount ≤ up · switch, with both limits at most ``cap``."""
        up = self.up if cap is None else np.minimum(cap, self.up)
        down = self.down if cap is None else np.minimum(cap, self.down)
        matrix, limits = self._rows(up, down)
        return program.restricted([matrix], [limits])

    def linked(self, program: Program) -> Program:
        """The program with the atoms' own big-M rows replaced by rows with the tightened limits.

        At most one piece of each entry may be on, so an asset is not both bought and sold. That
        excludes no optimum, and the perspective reformulation relies on it.
        """
        original_hashes = _row_hashes(*self._rows(*self._user_limits))
        is_original = program.rows("nonnegative") & (np.diff(program.A.indptr) > 1)
        is_original &= _is_among(_row_hashes(program.A, program.b), original_hashes)
        tightened = self.with_rows(program.keeping(~is_original))

        switch_sums = self.by_entry(np.ones(len(self.entry)))
        switch_sums = switch_sums[np.flatnonzero(np.diff(switch_sums.indptr) > 1)]
        return tightened.restricted([switch_sums], [np.ones(switch_sums.shape[0])])

    def by_entry(self, factors: Array) -> sp.csr_array:
        """The matrix that gives, for each entry, the sum over its pieces of factor · switch."""
        shape = (self.entry.max(initial=-1) + 1, self.width)
        return sp.csr_array((factors, (self.entry, self.switch)), shape=shape)

    def _rows(self, up: Array, down: Array) -> tuple[sp.csr_array, Array]:
        """The big-M rows for these limits, as A and b of A y ≤ b."""
        entries, first_piece = np.unique(self.entry, return_index=True)
        matrix = self.amounts.matrix[first_piece]
        offset = self.amounts.offset[first_piece]
        # A minimum holding l gives amount ≤ −l · switch if short, and amount ≥ l · switch if long.
        upper_rows = matrix - self.by_entry(up + self.min_holding.clip(max=0))[entries]
        lower_rows = -matrix - self.by_entry(down - self.min_holding.clip(min=0))[entries]
        return sp.vstack([upper_rows, lower_rows], format="csr"), np.r_[-offset, offset]

    def in_ranges(self, program: Program, low: Array, high: Array) -> Program:
        """The program with its integers in [low, high], and switched-off amounts fixed at zero."""
        upper_bounds = np.full(self.width, np.inf)
        upper_bounds[program.integers] = high
        off = np.empty(0, dtype=int)
        if self.entry.size:
            switches_allowed = np.bincount(self.entry, upper_bounds[self.switch] > 0.5)
            off = np.flatnonzero(switches_allowed[self.entry] == 0)
        matrix = self.amounts.matrix[off]
        offset = self.amounts.offset[off]
        boxed = program.boxed(program.integers, low, high)
        return boxed.restricted([matrix, -matrix], [-offset, offset])

    def rounded(self, y: Array, threshold: float = ZERO_AMOUNT) -> Array:
        """A copy of y in which a switch is 1 if an amount above the threshold needs it, else 0."""
        y = y.copy()
        for atom, x, z in zip(self.atoms, self._argument_maps, self._switch_maps):
            values = x.at(y)
            scale = abs(x.matrix) @ np.ones(self.width)
            values[np.abs(values) <= threshold * scale] = 0.0
            needed = atom.switches.needed(values)
            y[z.matrix.indices[: len(needed)]] = needed
        return y


def _joined(parts: Iterable[Array]) -> Array:
    return np.concatenate([np.empty(0), *parts])


def _row_hashes(matrix: sp.csr_array, limits: Array) -> Array:
    """A numerical hash of each row a @ y ≤ b, which is the same for any positive multiple of it.

    A collision makes ``linked`` drop a row. That only relaxes the program, so bounds stay valid.
    """
    pseudorandom = np.sin(np.arange(1.0, matrix.shape[1] + 1) ** 2)
    largest = largest_in_rows(matrix)
    return (matrix @ pseudorandom + limits) / np.where(largest > 0, largest, 1.0)


def _is_among(hashes: Array, others: Array) -> Array:
    """Whether each hash equals one of the others, up to rounding error."""
    others = np.sort(others)
    error = ROW_HASH_TOLERANCE * (1 + np.abs(hashes))
    return np.searchsorted(others, hashes - error) < np.searchsorted(others, hashes + error)
