"""Estimates of the time of one interior-point step, by which a solver is chosen for a program.

The candidates are Clarabel, which factors a sparse KKT system, and our own solver with either
``NewtonSystem`` or ``BlockSystem``. Those eliminate most variables and factor a small dense matrix.
A *coupling row* is one that joins many variables, and whose multiplier stays in that matrix.

The unit is a nanosecond on the machine where the constants were measured. Only ratios matter.
"""

from typing import Any, NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.conic.solvers.interior.block_system import Blocks
from cvxport.conic.solvers.interior.newton_system import (
    MAX_SPARSE_ENTRIES,
    couples_long_rows,
    partition,
)
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths

#: Clarabel's time in a step for each row and each variable, apart from factoring.
SPARSE_PER_ROW = 200
#: Clarabel's time in a step for each entry of A and P, apart from factoring.
SPARSE_PER_ENTRY = 40
#: The time of a multiply-add in a sparse factorisation.
SPARSE_PER_PRODUCT = 1.0
#: The time of a multiply-add in a dense product or factorisation, in BLAS.
DENSE_PER_PRODUCT = 0.06
#: The time that Python takes in each of our steps, however small the program.
STEP_OVERHEAD = 300_000
#: Our further time in a step for each second-order or entropic cone.
CONE_OVERHEAD = 120_000
#: Our time in a step for each row and each variable, in NumPy's vector operations.
PER_ROW = 60
#: Our time in a step for each entry of a dense matrix of coupling rows, apart from BLAS.
PER_BORDER_ENTRY = 4
#: The time to factor and invert a block of order s is about this times s³.
PER_BLOCK_CUBE = 0.15
#: Our time in a step for each entry of a block, in forming it and in solving with it.
PER_BLOCK_ENTRY = 50
#: A program is *wide*, and may have blocks, if its number of variables is at least this times the
#: number of entries in its longest column. A scenario model is not: an asset's column has an entry
#: for each scenario, and there are at most three variables for each scenario.
WIDE_RATIO = 4
#: The limits that are tried on the length of a row inside a block. Longer rows are coupling rows.
BLOCK_ROW_LENGTHS = (MAX_SPARSE_ENTRIES, 32, 128)


class StepTime(NamedTuple):
    """Our time for a step, and the blocks if ``BlockSystem`` is quicker than ``NewtonSystem``."""

    nanoseconds: float
    blocks: Blocks | None = None


def sparse_step(program: Program, hessian_order: int = 0) -> float:
    """Clarabel's time for a step, with a dense Hessian of this order added to P.

    Eliminating a row or a column of l entries takes l² / 2 multiply-adds. A good ordering takes
    the rows first or the columns first, whichever is cheaper. Further fill is not counted.
    """
    in_hessian = row_lengths(program.P)
    in_columns = program.column_lengths - in_hessian
    products = min(_sum_of_squares(row_lengths(program.A)), _sum_of_squares(in_columns)) / 2
    products += (_sum_of_squares(in_hessian) + hessian_order**3) / 6
    entries = program.A.nnz + (program.P.nnz + hessian_order**2) / 2
    linear = SPARSE_PER_ROW * sum(program.A.shape) + SPARSE_PER_ENTRY * entries
    return linear + SPARSE_PER_PRODUCT * products


def our_step(program: Program, hessian_columns: Array | None = None) -> StepTime:
    """Our solver's time for a step, with a dense Hessian added to P on these columns.

    It is that of ``NewtonSystem``, or of ``BlockSystem`` if that is less. Blocks are considered
    only for a wide program (see WIDE_RATIO) with no added Hessian.
    """
    heads = cone_heads(program)
    lengths = row_lengths(program.A)
    common = STEP_OVERHEAD + CONE_OVERHEAD * len(heads) + PER_ROW * sum(program.A.shape)
    is_curved = row_lengths(program.P) > 1
    if hessian_columns is not None:
        is_curved[hessian_columns] = True

    is_wide = program.width >= WIDE_RATIO * program.column_lengths.max(initial=0)
    is_long_column = program.column_lengths - row_lengths(program.P) > MAX_SPARSE_ENTRIES
    long_rows = np.count_nonzero(lengths > MAX_SPARSE_ENTRIES)
    if not (is_wide or couples_long_rows(long_rows, np.count_nonzero(is_long_column))):
        # As in a scenario model, the dense system is in the assets, and each long row adds to it.
        return StepTime(
            common + _dense_step(np.count_nonzero(is_curved | is_long_column), long_rows)
        )

    curved = np.flatnonzero(is_curved)
    is_core, is_coupling = partition(program.A, program.rows("zero"), curved, heads)
    couplings = np.count_nonzero(is_coupling) + len(heads)
    long_rows = np.count_nonzero((lengths > MAX_SPARSE_ENTRIES) & ~is_coupling)
    time = _dense_step(np.count_nonzero(is_core) + couplings, long_rows)
    time += program.width * couplings * (2 * PER_BORDER_ENTRY + DENSE_PER_PRODUCT * couplings)
    best = StepTime(common + time)
    if hessian_columns is not None or not is_wide:
        return best
    # Limits that give the same number of coupling rows give the same blocks.
    counts = {np.count_nonzero(lengths > limit): limit for limit in BLOCK_ROW_LENGTHS}
    for limit in counts.values():
        is_coupling = lengths > limit
        is_coupling[heads] = True
        blocks = Blocks.of(program.A, program.P, is_coupling)
        time = common + _block_step(blocks, len(heads))
        if time < best.nanoseconds:
            best = StepTime(time, blocks)
    return best


def affordable_order(nanoseconds: float) -> int:
    """The order of the largest dense matrix that can be factored in this time."""
    return int((3 * nanoseconds / DENSE_PER_PRODUCT) ** (1 / 3))


def cone_heads(program: Program) -> Array:
    """The first row of each cone that is not linear."""
    return np.concatenate([np.empty(0, dtype=int), *(rows[:, 0] for _, rows in program.runs())])


def _dense_step(order: Any, rows: Any) -> float:
    """The time to form a dense matrix of this order from this many dense rows, and to factor it."""
    return DENSE_PER_PRODUCT * float(order) ** 2 * (rows / 2 + order / 3)


def _block_step(blocks: Blocks, cones: int) -> float:
    """The time to factor a ``BlockSystem``: its blocks, the coupling rows, and the dense matrix."""
    order = np.count_nonzero(blocks.is_coupling) + cones
    members, entries = len(blocks.members), float(blocks.sizes.sum())
    of_blocks = PER_BLOCK_ENTRY * entries + PER_BLOCK_CUBE * _sum_of_squares(blocks.sizes)
    of_border = order * (PER_BORDER_ENTRY * members + DENSE_PER_PRODUCT * entries)
    return of_blocks + of_border + _dense_step(order + len(blocks.core), members)


def _sum_of_squares(lengths: Array) -> float:
    lengths = lengths.astype(float)
    return float(lengths.dot(lengths))
