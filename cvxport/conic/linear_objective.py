"""The epigraph form of a quadratic objective, for the methods that need a linear one."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program
from cvxport.data.sparse import padded, selector

#: An eigenvalue of P below this fraction of the largest is rounding error, and is taken as zero.
NULL_EIGENVALUE = 1e-13


def with_linear_objective(program: Program) -> Program:
    """The program with the term ½ yᵀPy of its objective replaced by a new last variable s.

    With FᵀF = P, the constraint s ≥ ½ ‖Fy‖² is the second-order cone ‖(s − ½, Fy)‖ ≤ s + ½.
    """
    if not program.P.nnz:
        return program
    quadratic = np.flatnonzero(np.diff(program.P.indptr))
    eigenvalues, vectors = np.linalg.eigh(program.P[quadratic][:, quadratic].toarray())
    is_positive = eigenvalues > NULL_EIGENVALUE * eigenvalues[-1]
    F = (vectors * np.sqrt(eigenvalues.clip(0)))[:, is_positive].T

    linear = replace(program, P=sp.csr_array(program.P.shape)).widened(np.ones(1))
    s_rows = selector(np.full(2, program.width), linear.width, -1.0)
    F_rows = padded(-F @ selector(quadratic, linear.width), linear.width)
    A = sp.vstack([linear.A, s_rows, F_rows], format="csr")
    b = np.r_[linear.b, 0.5, -0.5, np.zeros(len(F))]
    return replace(linear, A=A, b=b, cones=(*linear.cones, Cones("second-order", len(F) + 2)))
