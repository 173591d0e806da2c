"""Guessing the size of each variable from the data, in a way that follows any change of units.

A constraint such as ``sum(w) == 1e9`` says how large w is. Once w has a size, ``excess >= -R @ w`` says
how large ``excess`` is, and so on outwards. Equilibration, which solvers do for themselves, looks at the
matrix alone: it cannot tell a wealth of 1 from one of 1e9.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Program, row_numbers
from cvxport.conic.scaling import cone_heads, mixing
from cvxport.data.checks import Array


class Link(NamedTuple):
    """The variable in ``column`` stands for a function of ``argument``, whose size is ``magnitude``."""

    column: int
    argument: Affine
    magnitude: Callable[[Array], float]


class _Groups(NamedTuple):
    """Each constraint in summary. Entry k says: a unit of ``block[k]`` adds ``weight[k]`` to ``group[k]``."""

    group: Array
    block: Array
    weight: Array
    constant: Array  # The size of each group's constant term.
    forced: Array  # The part of that which the origin violates.
    squares: Array  # Columns (v, z, k) for constraints k·v ≥ ‖z‖², where v and z are groups.


def estimate_units(program: Program, owners: Array, blocks: Array, links: Sequence[Link]) -> Array:
    """A size for each column. ``owners`` numbers the constraint of a row, ``blocks`` the variable of a column."""
    groups = _summarise(program, owners, blocks, links)
    count = len(groups.constant)
    units = np.zeros(blocks.max() + 1)  # Zero until known.
    while not units.all():
        unknown = units[groups.block] == 0
        known = np.bincount(groups.group, groups.weight * units[groups.block], count)
        known = np.where(known > 0, np.maximum(known, groups.constant), 0.0)
        unknowns = np.bincount(groups.group, unknown, count)
        found = (
            _implied(groups, unknown, unknowns, groups.forced * (unknowns == 1), np.fmax)
            or _implied(groups, unknown, unknowns, _across_squares(groups, known), np.fmin)
            or _implied(groups, unknown, unknowns, groups.forced, np.fmax)
            or _from_limits(program, blocks, groups, units, unknowns)
            or {int(np.argmin(units)): 1.0}
        )
        units[list(found)] = list(found.values())

    sizes = units[blocks]
    for column, (matrix, offset), magnitude in links:
        sizes[column] = magnitude(abs(matrix) @ sizes + np.abs(offset)) or sizes[column]
    return np.clip(sizes, 1e-100, 1e100)


def _implied(groups: _Groups, unknown: Array, unknowns: Array, sizes: Array, pick: np.ufunc) -> dict[int, float]:
    """The units at which unknown variables match the sizes of their groups, from the least ambiguous groups."""
    usable = unknown & (sizes[groups.group] > 0)
    if not usable.any():
        return {}
    usable &= unknowns[groups.group] == unknowns[groups.group[usable]].min()
    found = np.full(groups.block.max() + 1, np.nan)
    pick.at(found, groups.block[usable], sizes[groups.group[usable]] / groups.weight[usable])
    return {int(block): found[block] for block in np.flatnonzero(found > 0)}


def _across_squares(groups: _Groups, known: Array) -> Array:
    v, z = groups.squares[:2].astype(int)
    k, sizes = groups.squares[2], known.copy()
    sizes[v] = np.where(known[z] > 0, known[z] ** 2 / k, known[v])
    sizes[z] = np.where(known[z] > 0, known[z], np.sqrt(known[v] * k))
    return sizes


def _from_limits(program: Program, blocks: Array, groups: _Groups, units: Array, unknowns: Array) -> dict[int, float]:
    """With nothing to push it from the origin, a variable goes as far as its nearest limit or its curvature."""
    found = _implied(groups, units[groups.block] == 0, unknowns, groups.constant, np.fmin)
    slope = np.bincount(blocks, np.abs(program.q))
    curvature = np.bincount(blocks, abs(program.P) @ np.ones(program.width))
    for block in np.flatnonzero((slope > 0) & (curvature > 0) & (units == 0)):
        found[int(block)] = min(found.get(int(block), np.inf), slope[block] / curvature[block])
    return found


def _summarise(program: Program, owners: Array, blocks: Array, links: Sequence[Link]) -> _Groups:
    A, b, group = program.A, program.b.copy(), owners.copy()
    count = int(owners.max(initial=-1)) + 1
    rows_per_group = np.bincount(owners, minlength=count).astype(float)
    forced = np.where(program.rows("zero"), np.abs(b), np.maximum(-b, 0) * program.rows("nonnegative"))
    squares = np.empty((3, 0))

    heads = cone_heads(program)
    if heads.size:
        # CVXPY writes v·k ≥ ‖z‖² as ‖(k − v, 2z)‖ ≤ k + v. Undo that, since k says nothing about units.
        rows_per_group[owners[heads]] = np.bincount(owners[heads])[owners[heads]]
        mix = mixing(len(b), heads, 1.0, 1.0, -1.0)
        mixed, mixed_b = sp.csr_array(mix @ A), mix @ b
        mixed.eliminate_zeros()
        empty = (np.diff(mixed.indptr) == 0) & (mixed_b > 0)
        heads = heads[empty[heads] != empty[heads + 1]]
        k_rows, v_rows = heads + empty[heads + 1], heads + empty[heads]
        z_groups, first = np.unique(owners[heads], return_index=True)
        squares = np.array([count + np.arange(len(z_groups)), z_groups, mixed_b[k_rows[first]]])
        mix = mixing(len(b), heads, 1.0, 1.0, -1.0)
        A, b = sp.csr_array(mix @ A), mix @ b
        b[k_rows] = 0.0
        group[v_rows] = count + np.searchsorted(z_groups, owners[heads])
        rows_per_group = np.r_[rows_per_group, rows_per_group[z_groups]]
        count += len(z_groups)

    share = 1 / rows_per_group[group]
    row = row_numbers(A)
    parts = [(group[row], A.indices, np.abs(A.data) * share[row])]
    constant = np.bincount(group, np.abs(b) * share, count + len(links))
    for number, (column, (matrix, offset), magnitude) in enumerate(links, count):
        per_entry = magnitude(np.ones(len(offset))) / len(offset)
        columns, weights = np.r_[matrix.indices, column], np.r_[np.abs(matrix.data) * per_entry, 1.0]
        parts.append((np.full(len(columns), number), columns, weights))
        constant[number] = np.abs(offset).sum() * per_entry

    numbers, columns, weights = map(np.concatenate, zip(*parts))
    weights[np.isin(columns, program.integers)] = 0.0  # Whole numbers have no units to pass on.
    width = int(blocks.max()) + 1
    # Neighbouring entries mostly share their pair, so adding up runs first leaves little to sort.
    keys = numbers * width + blocks[columns]
    runs = np.flatnonzero(np.diff(keys, prepend=-1))
    pairs, which = np.unique(keys[runs], return_inverse=True)
    totals = np.bincount(which, np.add.reduceat(weights, runs), len(pairs))
    pairs, totals = pairs[totals > 0], totals[totals > 0]
    forced = np.bincount(group, forced * share, len(constant))
    return _Groups(pairs // width, pairs % width, totals, constant, forced, squares)
