"""The epigraph form of a quadratic objective, for the methods that need a linear one."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program
from cvxport.data.sparse import padded, selector

#: An eigenvalue below this share of the largest is rounding error.
NULL_EIGENVALUE = 1e-13


def with_linear_objective(program: Program) -> Program:
    """The program with ½ yᵀPy replaced by a new last variable s, and the cone 2s ≥ ‖Fy‖² where FᵀF
    = P.
    """
    if not program.P.nnz:
        return program
    curved = np.flatnonzero(np.diff(program.P.indptr))
    eigenvalues, vectors = np.linalg.eigh(program.P[curved][:, curved].toarray())
    root = (vectors * np.sqrt(eigenvalues.clip(0)))[
        :, eigenvalues > NULL_EIGENVALUE * eigenvalues[-1]
    ].T
    flat = replace(program, P=sp.csr_array(program.P.shape)).widened(np.ones(1))
    ceiling = selector(np.full(2, program.width), flat.width, -1.0)
    A = sp.vstack(
        [flat.A, ceiling, padded(-root @ selector(curved, flat.width), flat.width)], format="csr"
    )
    b = np.r_[flat.b, 0.5, -0.5, np.zeros(len(root))]
    return replace(flat, A=A, b=b, cones=(*flat.cones, Cones("second-order", len(root) + 2)))
