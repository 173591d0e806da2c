"""The perspective of a quadratic: d·x²/z in place of d·x², where the switch z is off only if x = 0.

The two agree at z = 0 and z = 1, and in between the perspective is higher. So it tightens the
relaxation.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program
from cvxport.data.sparse import padded, selector
from cvxport.methods.integer.formulation.big_m import BigM
from cvxport.methods.integer.formulation.diagonal import separable_part


def with_perspective(program: Program, big_m: BigM, seconds: float) -> Program:
    """The program with the separable part of its objective in cones 2·s·z ≥ d·x², with new
    variables s.
    """
    matrix, offset = big_m.amounts
    plain = np.flatnonzero(np.diff(matrix.indptr) == 1)
    # A variable that two atoms switch is given to the first. All pieces of its entry count towards
    # z.
    columns, first = np.unique(matrix.indices[matrix.indptr[plain]], return_index=True)
    d = separable_part(program.P, columns, seconds)
    pieces, columns, d = plain[first][d > 0], columns[d > 0], d[d > 0]
    if not len(d):
        return program
    count, width = len(d), program.width + len(d)
    # The value of y at which the amount is 0.
    zero = -offset[pieces] / matrix.data[matrix.indptr[pieces]]
    switches = padded(big_m.by_entry(np.ones(len(big_m.entry))), width)
    z, s = switches[big_m.entry[pieces]], selector(program.width + np.arange(count), width)
    cones = sp.vstack([-(z + s), -(z - s), selector(columns, width, -np.sqrt(2 * d))], format="csr")
    order = np.arange(3 * count).reshape(3, count).T.ravel()
    limits = np.r_[np.zeros(2 * count), -np.sqrt(2 * d) * zero]

    q = program.q.copy()
    q[columns] += d * zero
    P = sp.csr_array(program.P - sp.csr_array((d, (columns, columns)), shape=program.P.shape))
    P.eliminate_zeros()
    lifted = replace(program, P=P, q=q, offset=program.offset - d @ zero**2 / 2).widened(
        np.ones(count)
    )
    A = sp.vstack([padded(lifted.A, width), cones[order]], format="csr")
    return replace(
        lifted,
        A=A,
        b=np.r_[lifted.b, limits[order]],
        cones=(*lifted.cones, Cones("second-order", 3, count)),
    )
