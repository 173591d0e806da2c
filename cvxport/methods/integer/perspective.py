"""The perspective of a quadratic: d·x²/z in place of d·x², where the switch z is off only if x = 0.

The two agree at z = 0 and z = 1, and in between the perspective is higher. So it tightens the relaxation.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import padded, selector
from cvxport.methods.integer.big_m import BigM

#: Splitting a diagonal off a dense matrix costs the cube of its size.
LARGEST_SPLIT = 1500
#: A correlation matrix whose least eigenvalue is below this has no diagonal worth splitting off.
SINGULAR = 1e-8


def separable_part(P: sp.csr_array, columns: Array) -> Array:
    """A large d ≥ 0 such that P less diag(d) on these columns is still positive semidefinite."""
    d = np.zeros(P.shape[0])
    coupled = np.diff(P.indptr) > 1
    d[~coupled] = P.diagonal()[~coupled]
    if 0 < coupled.sum() <= LARGEST_SPLIT and coupled[columns].any():
        index = np.flatnonzero(coupled)
        block = P[index][:, index].toarray()
        scale = np.sqrt(block.diagonal())
        d[index] = _largest_diagonal(block / np.outer(scale, scale), np.isin(index, columns)) * scale**2
    return d[columns]


def _largest_diagonal(matrix: Array, wanted: Array) -> Array:
    """Maximise Σ d over the wanted entries subject to matrix − diag(d) ⪰ 0, roughly, by a barrier method."""
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < SINGULAR:
        return np.zeros(len(matrix))
    d, barrier = np.full(len(matrix), smallest / 2), 1.0
    for _ in range(60):
        inverse = scipy.linalg.inv(matrix - np.diag(d))
        gradient = wanted / barrier - inverse.diagonal() + 1 / d
        step = np.linalg.solve(inverse**2 + np.diag(d**-2), gradient)
        decrement = np.sqrt(gradient @ step)
        # The damped step stays inside, as the barrier is self-concordant. Longer ones are tried first.
        length = 1.0
        while length > 1 / (1 + decrement) and not _is_inside(matrix, d + 1.2 * length * step):
            length /= 2
        d = d + max(length, 1 / (1 + decrement)) * step
        if decrement < 1:
            if barrier * len(d) < 0.01 * d[wanted].sum():
                break
            barrier /= 5
    return d * wanted


def _is_inside(matrix: Array, d: Array) -> bool:
    return bool(d.min() > 0 and scipy.linalg.lapack.dpotrf(matrix - np.diag(d))[1] == 0)


def with_perspective(program: Program, big_m: BigM) -> Program:
    """The program with the separable part of its objective in cones 2·s·z ≥ d·x², with new variables s."""
    matrix, offset = big_m.amounts
    plain = np.flatnonzero(np.diff(matrix.indptr) == 1)
    # A variable that two atoms switch is given to the first. All pieces of its entry count towards z.
    columns, first = np.unique(matrix.indices[matrix.indptr[plain]], return_index=True)
    d = separable_part(program.P, columns)
    pieces, columns, d = plain[first][d > 0], columns[d > 0], d[d > 0]
    if not len(d):
        return program
    count, width = len(d), program.width + len(d)
    zero = -offset[pieces] / matrix.data[matrix.indptr[pieces]]  # The value of y at which the amount is 0.
    switches = sp.csr_array(
        (np.ones(len(big_m.entry)), (big_m.entry, big_m.switch)), shape=(big_m.entry.max() + 1, width)
    )
    z, s = switches[big_m.entry[pieces]], selector(program.width + np.arange(count), width)
    cones = sp.vstack([-(z + s), -(z - s), selector(columns, width, -np.sqrt(2 * d))], format="csr")
    order = np.arange(3 * count).reshape(3, count).T.ravel()
    limits = np.r_[np.zeros(2 * count), -np.sqrt(2 * d) * zero]

    q = program.q.copy()
    q[columns] += d * zero
    P = sp.csr_array(program.P - sp.csr_array((d, (columns, columns)), shape=program.P.shape))
    P.eliminate_zeros()
    lifted = replace(program, P=P, q=q, offset=program.offset - d @ zero**2 / 2).widened(np.ones(count))
    A = sp.vstack([padded(lifted.A, width), cones[order]], format="csr")
    return replace(
        lifted, A=A, b=np.r_[lifted.b, limits[order]], cones=(*lifted.cones, Cones("second-order", 3, count))
    )
