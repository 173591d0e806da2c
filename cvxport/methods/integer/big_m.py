"""The big-M rows that tie each amount to its switch, in the variables of the compiled program."""

from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.atoms.expressions import nodes
from cvxport.atoms.on_off import OnOff
from cvxport.conic.program import Affine, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import rescaled, selector
from cvxport.methods.integer.tighten import implied_box, span

#: In scaled units, an amount below this is a solver's rounding error.
ZERO_AMOUNT = 1e-7


def on_off_atoms(problem: cp.Problem) -> list[OnOff]:
    return [node for node in nodes(problem) if isinstance(node, OnOff)]


def switched_expressions(atoms: Sequence[OnOff]) -> list[cp.Expression]:
    """The expressions to watch when compiling, so that a ``BigM`` can be made."""
    return [argument for atom in atoms for argument in atom.args]


class BigM:
    """Piece k lets ``amounts(y)[k]`` rise to ``up[k]`` and fall to ``−down[k]`` when y[switch[k]] is 1.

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
        self.switch, self.entry = switch.astype(int), entry.astype(int)
        if atoms:
            self.tighten(*span(self.amounts, *implied_box(program)))

    def tighten(self, least: Array, most: Array) -> None:
        self.up, self.down = np.clip(most, 0, self.up), np.clip(-least, 0, self.down)

    def sizes(self, y: Array) -> Array:
        """How much of each piece y uses."""
        amounts = self.amounts.at(y)
        return np.maximum(amounts * (self.up > 0), -amounts * (self.down > 0)).clip(0)

    def with_rows(self, program: Program, reach: Array | None = None) -> Program:
        """The program with amount ≤ up · switch and −amount ≤ down · switch, or with ``reach`` for both limits."""
        blocks, limits = [], []
        for sign, side in ((1.0, self.up), (-1.0, self.down)):
            # Each entry has one piece at most on each side. An entry with none on this side gets a plain bound.
            order = np.argsort(-side, kind="stable")
            chosen = order[np.unique(self.entry[order], return_index=True)[1]]
            factors = side[chosen] if reach is None else np.minimum(reach, side)[chosen]
            block = sign * self.amounts.matrix[chosen] - selector(self.switch[chosen], self.width, factors)
            blocks.append(block)
            limits.append(-sign * self.amounts.offset[chosen])
        return program.restricted(blocks, limits)

    def in_ranges(self, program: Program, low: Array, high: Array) -> Program:
        """The program with its integer variables in these ranges, and what is switched off fixed at zero."""
        ceiling = np.full(self.width, np.inf)
        ceiling[program.integers] = high
        off = np.bincount(self.entry, ceiling[self.switch] > 0.5)[self.entry] == 0 if self.entry.size else []
        dead = np.flatnonzero(off)
        matrix, offset = self.amounts.matrix[dead], self.amounts.offset[dead]
        return program.boxed(program.integers, low, high).restricted([matrix, -matrix], [-offset, offset])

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
