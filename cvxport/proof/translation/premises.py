"""What the convexity rules assume of the data, and CVXPY does not make sure of."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from cvxport.atoms.readable import describe
from cvxport.compat.trees import nodes_and_inner_nodes
from cvxport.data.checks import warn
from cvxport.errors import InputError
from cvxport.proof.terms import Terms, dense

#: In an n × n correlation matrix, an eigenvalue above −n times this counts as zero.
EIGENVALUE_ERROR = 1e-10
#: Variances are taken to be at least this share of the largest, since that of a riskless asset is
#: rounding residue.
LEAST_VARIANCE = 1e-6
#: So is a difference of this size between two entries that should mirror each other. Single
#: precision leaves it.
ASYMMETRY = 2e-7


def reason_for_no_claim(problem: cp.Problem) -> str | None:
    """Why no bound on the compiled program would be one on the problem; None if there is no such
    reason.

    It warns if the reason is a fault in the data.
    """
    for node in nodes_and_inner_nodes(problem):
        if getattr(node, "quad_approx", None):
            return f"CVXPY only approximates {type(node).__name__}, by quadrature"
        if (
            type(node) is cp.QuadForm
            and node.args[1].is_constant()
            and not node.args[0].is_constant()
        ):
            # CVXPY believes psd_wrap, and its own test passes any matrix whose entries are small
            # enough.
            matrix = Terms({})(node.args[1])[0] * (1 if node.is_atom_convex() else -1)
            if not _is_semidefinite(matrix):
                reason = (
                    f"the matrix in {describe(node)} is not symmetric and semidefinite, so the"
                    " problem is not convex; cx.Moments(mean, covariance, repair=True) repairs a"
                    " covariance"
                )
                warn(f"no bound can be proven: {reason}")
                return reason
    return None


def _is_semidefinite(matrix: Any) -> bool:
    """By a Cholesky factorisation, in correlation scale so that large variances cannot hide a fault
    in small ones.
    """
    matrix = matrix if sp.issparse(matrix) else np.atleast_2d(matrix)
    variances = matrix.diagonal().real
    if not np.isfinite(variances).all():
        return True  # The compiler refuses it, with a message of its own.
    if variances.max() <= 0:
        return not abs(matrix).max()
    scale = 1 / np.sqrt(np.maximum(variances, LEAST_VARIANCE * variances.max()))
    correlation = matrix * scale * scale[:, None]
    if abs(correlation - correlation.conj().T).max() > ASYMMETRY:
        return False
    shifted = (correlation + correlation.conj().T) / 2 + EIGENVALUE_ERROR * len(
        scale
    ) * sp.eye_array(len(scale))
    try:
        if not sp.issparse(shifted):
            np.linalg.cholesky(shifted)
            return True
        # With every pivot taken from the diagonal this is LDLᵀ, and U holds D.
        factors = splu(
            shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except (np.linalg.LinAlgError, RuntimeError):
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal().real > 0).all())


def check_parameters(problem: cp.Problem) -> None:
    """CVXPY checks a parameter's sign when it is given a value, but not when that array is changed
    in place.
    """
    for parameter in problem.parameters():
        if parameter.is_nonneg() or parameter.is_nonpos():
            value = dense(Terms({})(parameter)[0]) * (1 if parameter.is_nonneg() else -1)
            if value.min(initial=0) < -cp.settings.GENERAL_PROJECTION_TOL:
                raise InputError(
                    f"the parameter {parameter.name()} is declared {parameter.sign.lower()}, but"
                    " its array has been changed in place, and now has an entry of the other sign"
                )
