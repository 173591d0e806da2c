"""The perspective reformulation: d·x²/z in place of d·x², where the binary z is 0 only if x = 0.

The two agree at z = 0 and z = 1. For fractional z the perspective is larger, so it tightens the
continuous relaxation.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program
from cvxport.data.sparse import padded, selector
from cvxport.methods.integer.formulation.big_m import BigM
from cvxport.methods.integer.formulation.diagonal import separable_part


def with_perspective(program: Program, big_m: BigM, seconds: float) -> Program:
    """Replace each separable term d·x²/2 of the objective by a new variable s with 2·s·z ≥ d·x²."""
    # Find the switched amounts that depend on a single variable, and their curvatures d. If two
    # atoms switch the same variable, the first atom's switches are used.
    matrix, offset = big_m.amounts
    single = np.flatnonzero(np.diff(matrix.indptr) == 1)
    columns, first = np.unique(matrix.indices[matrix.indptr[single]], return_index=True)
    d = separable_part(program.P, columns, seconds)
    pieces = single[first][d > 0]
    columns = columns[d > 0]
    d = d[d > 0]
    count = len(d)
    if not count:
        return program
    width = program.width + count
    # x = y − zero, where ``zero`` is the value of the variable y at which the amount is 0.
    zero = -offset[pieces] / matrix.data[matrix.indptr[pieces]]

    # Write 2·s·z ≥ d·x² as the cone ‖(z − s, √(2d)·x)‖ ≤ z + s. An amount that has several
    # switches, such as long and short, uses their sum for z.
    switch_sums = padded(big_m.by_entry(np.ones(len(big_m.entry))), width)
    z = switch_sums[big_m.entry[pieces]]
    s = selector(program.width + np.arange(count), width)
    x_rows = selector(columns, width, -np.sqrt(2 * d))
    cone_rows = sp.vstack([-(z + s), -(z - s), x_rows], format="csr")
    limits = np.r_[np.zeros(2 * count), -np.sqrt(2 * d) * zero]
    by_cone = np.arange(3 * count).reshape(3, count).T.ravel()

    # Subtract Σ d·x²/2 from the objective, and add Σ s.
    q = program.q.copy()
    q[columns] += d * zero
    P = sp.csr_array(program.P - sp.csr_array((d, (columns, columns)), shape=program.P.shape))
    P.eliminate_zeros()
    remainder = replace(program, P=P, q=q, offset=program.offset - d @ zero**2 / 2)
    lifted = remainder.widened(np.ones(count))
    return replace(
        lifted,
        A=sp.vstack([padded(lifted.A, width), cone_rows[by_cone]], format="csr"),
        b=np.r_[lifted.b, limits[by_cone]],
        cones=(*lifted.cones, Cones("second-order", 3, count)),
    )
