"""The sizes of a variable's entries relative to one another.

Weights are all alike, but share counts are not: in ``prices @ shares`` each term is of one size, so
each entry's size is one over its price. Variables that are tied to those entry by entry follow
them.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cvxport.conic.compile.scaling.layout import Layout
from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.data.sparse import run_starts

#: Entries within this factor of one another share a unit. Less is within the noise of the evidence.
ALIKE = 30.0
#: A coefficient below this share of its row's largest is rounding residue, such as a riskless
#: asset's deviation.
RESIDUE = 1e-13
#: The evidence is taken from this many constraints at most, and for this many variables.
MOST_PROFILES, MOST_VARIABLES = 6, 40


class _Entries(NamedTuple):
    """The coefficients of one variable, in the order of their rows."""

    row: Array
    entry: Array
    size: Array
    is_summed: Array  # Whether the coefficient's row has others of this variable.


def entry_shapes(program: Program, layout: Layout) -> Array:
    """A factor for each column. Only its ratio to others of the same variable means anything."""
    # A measure adds up the entries of its argument, so it counts as one more row.
    A, links = program.A, [link.argument.matrix for link in layout.links]
    rows, columns, sizes, owners = program.entry_rows, A.indices, np.abs(A.data), layout.owners
    if links:
        rows = np.concatenate(
            [rows, *(np.full(each.nnz, A.shape[0] + k) for k, each in enumerate(links))]
        )
        columns = np.concatenate([columns, *(each.indices for each in links)])
        sizes = np.concatenate([sizes, *(np.abs(each.data) for each in links)])
        owners = np.concatenate([owners, owners.max(initial=-1) + 1 + np.arange(len(links))])

    lengths = np.bincount(layout.blocks)
    starts, blocks = lengths.cumsum() - lengths, layout.blocks[columns]
    lengths[layout.blocks[layout.switches]] = 0
    waiting = {}
    for block in (-lengths).argsort(kind="stable")[:MOST_VARIABLES].tolist():
        if lengths[block] > 1:
            row = rows[own := blocks == block]
            is_summed = np.zeros(len(row), dtype=bool)
            is_summed[1:] = is_repeat = row[1:] == row[:-1]
            is_summed[:-1] |= is_repeat
            waiting[block] = _Entries(row, columns[own] - starts[block], sizes[own], is_summed)

    shapes, row_sizes = np.ones(program.width), np.zeros(len(owners))
    while waiting:
        tied = next(
            (
                block
                for block, each in waiting.items()
                if row_sizes[each.row[~each.is_summed]].any()
            ),
            None,
        )
        block = (
            max(waiting, key=lambda block: np.count_nonzero(waiting[block].is_summed))
            if tied is None
            else tied
        )
        entries = waiting.pop(block)
        if tied is not None:
            used = ~entries.is_summed & (row_sizes[entries.row] > 0)
            weights = entries.size[used] / row_sizes[entries.row[used]]
        else:
            used = entries.is_summed
            weights = entries.size[used]
        shape = _shape(owners[entries.row[used]], entries.entry[used], weights, lengths[block])
        shapes[starts[block] : starts[block] + lengths[block]] = shape
        if waiting:
            row_sizes += np.bincount(entries.row, entries.size * shape[entries.entry], len(owners))
    return shapes


def _shape(constraint: Array, entry: Array, weight: Array, length: int) -> Array:
    """One over the weight that the constraints give each entry. Where they differ, the largest
    weight counts.
    """
    runs = pairwise([*run_starts(constraint).tolist(), len(constraint)])
    profiles: list[Array] = []
    for start, end in sorted(runs, key=lambda run: run[1] - run[0], reverse=True)[:MOST_PROFILES]:
        profiles.append(profile := np.bincount(entry[start:end], weight[start:end], length))
        profile[profile <= RESIDUE * profile.max()] = 0.0
    combined, *others = sorted(profiles, key=np.count_nonzero, reverse=True) or [np.zeros(length)]
    for profile in others:
        shared = (profile > 0) & (combined > 0)
        # Constraints have scales of their own. The upper quartile is blind to small weights.
        if shared.any():
            ratios = np.sort(profile[shared] / combined[shared])
            combined = np.maximum(combined, profile / ratios[3 * len(ratios) // 4])
        elif not combined.any():
            combined = profile
    known = combined[combined > 0]
    if not known.size or known.max() < ALIKE * known.min():
        return np.ones(length)
    typical = np.exp(np.log(known).mean())
    return typical / np.where(combined > 0, combined, typical)
