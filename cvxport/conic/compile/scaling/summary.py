"""A program in summary, for guessing units: a few numbers for each constraint and variable."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from cvxport.conic.compile.scaling.layout import Layout
from cvxport.conic.program import Program
from cvxport.conic.rotated import mixing, rotated_heads
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths, row_numbers, run_starts

#: A weight below this share of the largest in its group is rounding residue, such as a riskless
#: asset's deviation.
RESIDUE = 1e-16


class Summary(NamedTuple):
    """Rows are gathered in *groups* whose terms should be of one size: mostly, the rows of one
    constraint.

    Entry k says that a unit of variable ``block[k]`` adds ``weight[k]`` to the average row of
    ``group[k]``.
    """

    group: Array
    block: Array
    weight: Array
    constant: Array  # The size of each group's constant term.
    forced: Array  # The part of that which the variables must match, and cannot stay short of.
    # Whether the constants are offsets of many entries, as holdings are of trades.
    is_vector: Array
    # Groups and exponents such that Σ exponent · log(size of group) = 0.
    means: list[tuple[Array, Array]]


def summarise(program: Program, layout: Layout, shapes: Array) -> Summary:
    A, b, row = program.A, program.b, program.entry_rows
    heads = rotated_heads(program)
    if heads.size:
        unmix = mixing(len(b), heads, 0.5)
        A, b = sp.csr_array(unmix @ A), unmix @ b
        A.eliminate_zeros()
        row = row_numbers(A)
    is_constant = row_lengths(A) == 0
    group, means = _groups(program, layout.owners, heads, is_constant)
    count = int(group.max(initial=-1)) + 1
    heights = np.bincount(group, minlength=count + len(layout.links))
    share = 1 / heights[group]
    pushes = np.where(program.rows("nonnegative"), np.maximum(-b, 0), np.abs(b))
    for run, rows in program.runs():
        if run.kind == "second-order":
            pushes[rows[:, 0]] = 0.0  # The head is a limit.
            if heads.size and run.size > 2:
                is_rotated = np.isin(rows[:, 0], heads)
                share[rows[is_rotated, 2:]] *= math.sqrt(run.size - 2) / 2  # Those rows hold 2z.
                rows = rows[~is_rotated]
            if run.size > 2:  # The norm of k entries is √k times their average.
                share[rows[:, 0]] *= math.sqrt(run.size - 1)
    for groups, _ in means:  # The 1 in 1 · v ≥ z² says nothing of the size of v.
        pushes[np.isin(group, groups[:-1])] = 0.0
    constant, forced = (
        np.bincount(group, each * share, len(heights)).astype(float) for each in (np.abs(b), pushes)
    )
    parts = [(group[row], A.indices, np.abs(A.data) * share[row])]
    for number, (column, (matrix, offset), magnitude) in enumerate(layout.links, count):
        per_entry = abs(
            magnitude(np.full(len(offset), 2.0)) - magnitude(np.ones(len(offset)))
        ) / len(offset)
        columns = np.concatenate([matrix.indices, [column]])
        weights = np.concatenate([np.abs(matrix.data) * per_entry, [1.0]])
        parts.append((np.full(len(columns), number), columns, weights))
        constant[number] = forced[number] = np.abs(offset).sum() * per_entry
    is_vector = np.arange(len(heights)) >= count
    has_offsets = ~program.rows("power")
    for run, rows in program.runs():
        if run.kind == "exponential":  # The 1 in exp(x) ≤ z is no offset.
            has_offsets[rows] = ~is_constant[rows[:, 1:]].any(axis=1, keepdims=True)
    is_vector[group[has_offsets & (heights[group] > 1)]] = True

    groups, columns, weights = map(np.concatenate, zip(*parts)) if layout.links else parts[0]
    factors = shapes.copy()
    factors[layout.switches] = 0.0
    width = int(layout.blocks.max()) + 1
    pairs, totals = _totals(groups * width + layout.blocks[columns], weights * factors[columns])
    (groups, blocks), largest = np.divmod(pairs, width), np.zeros(len(heights))
    np.maximum.at(largest, groups, totals)
    counts = totals > RESIDUE * largest[groups]
    return Summary(
        groups[counts], blocks[counts], totals[counts], constant, forced, is_vector, means
    )


def _groups(
    program: Program, owners: Array, rotated: Array, is_constant: Array
) -> tuple[Array, list[tuple[Array, Array]]]:
    """The group of each row. A cone that compares a geometric mean with z has a group for each
    factor.
    """
    group, means = owners.copy(), []
    count = int(owners.max(initial=-1)) + 1
    for run, rows in program.runs():
        # In log(z) ≥ x or exp(x) ≤ z, the sizes of x and z are unrelated.
        if run.kind == "exponential":
            apart = rows[is_constant[rows[:, 1]] | is_constant[rows[:, 2]], 2]
            found, number = np.unique(owners[apart], return_inverse=True)
            group[apart], count = count + number, count + len(found)
        elif run.kind == "power" or (run.kind == "second-order" and rotated.size):
            exponents = run.exponents or (0.5, 0.5)
            cones = rows if run.kind == "power" else rows[np.isin(rows[:, 0], rotated)]
            for owner in np.unique(owners[cones[:, 0]]):
                factors = count + np.arange(len(exponents))
                group[cones[owners[cones[:, 0]] == owner, : len(exponents)]] = factors
                means.append((np.append(factors, owner), np.append(exponents, -1.0)))
                count += len(exponents)
    return group, means


def _totals(keys: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct keys of positive total weight, and those totals."""
    # Neighbouring entries mostly share their key, so adding up runs first leaves little to sort.
    runs = run_starts(keys)
    distinct, places = np.unique(keys[runs], return_inverse=True)
    totals = np.bincount(places, np.add.reduceat(weights, runs))
    return distinct[totals > 0], totals[totals > 0]
