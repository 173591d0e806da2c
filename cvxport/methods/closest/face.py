"""The set of all optimal points, as equations, and the projection onto it.

The constraint "objective ≤ optimum" leaves no interior, so a solver meets it only approximately,
and for a curved objective an error of ε moves the point by √ε. Complementary slackness describes
the same set exactly: a feasible point of a linear program is optimal if and only if every
constraint with a positive multiplier is tight. A quadratic objective ½yᵀPy adds that Py is the same
at every optimum.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Program, Solution
from cvxport.data.checks import Array
from cvxport.data.sparse import padded
from cvxport.measures.checked import as_hessian
from cvxport.measures.measure import Measure, cut_of
from cvxport.methods.subproblem import solve_program

#: In scaled units, a linear constraint's multiplier below this counts as zero.
ZERO_MULTIPLIER = 1e-9
#: In scaled units, a cone's multiplier or slack below this counts as zero. Solvers find these less
#: accurately than those of linear constraints.
ZERO_IN_CONE = 1e-7
#: An eigenvalue of a Hessian below this fraction of the largest counts as zero curvature.
ZERO_EIGENVALUE = 1e-10
#: A measure's Hessian is compared with finite differences in this many random directions.
CHECK_DIRECTIONS = 3
#: The finite-difference step for checking a Hessian, as a fraction of the length of the point.
CHECK_STEP = 1e-6
#: The largest error allowed in checking a Hessian, in coordinates where it should be the identity.
CHECK_TOLERANCE = 0.02


def optimal_face(
    program: Program, y: Array, z: Array, zero_multiplier: float = ZERO_MULTIPLIER
) -> Program | None:
    """A program whose feasible set is all the optima, from one optimal primal-dual pair (y, z).

    Returns None if a nonlinear cone binds that is not a second-order cone.
    """
    slack = program.b - program.A @ y
    is_tight = program.rows("nonnegative") & (z > np.maximum(slack, zero_multiplier))

    # A tight simple bound fixes its variable.
    bound_rows, bound_columns, _ = program.bound_rows
    fixed = bound_columns[is_tight[bound_rows]]
    low, high = program.box
    nearer_bound = np.where(np.abs(y - low) < np.abs(y - high), low, high)
    is_tight[bound_rows] = False

    # Any other tight inequality becomes an equation. The original row is relaxed by 1, so that it
    # is slack and does not leave the face without an interior.
    face = replace(program, b=program.b + is_tight)
    face = face.restricted([program.A[is_tight]], [program.b[is_tight]], "zero")
    face = face.boxed(fixed, nearer_bound[fixed], nearer_bound[fixed])

    for kind, rows in program.each_cone():
        is_linear = kind in ("zero", "nonnegative")
        if not is_linear and np.abs(z[rows]).max() > max(zero_multiplier, ZERO_IN_CONE):
            if kind != "second-order":
                return None
            face = _confined_to_ray(face, program, rows, slack[rows])
    return without_curved_directions(face, program.P, y)


def _confined_to_ray(face: Program, program: Program, rows: slice, slack: Array) -> Program:
    """The face with the binding second-order cone in ``rows`` replaced by linear constraints.

    At every optimum, such a cone's slack is a nonnegative multiple of the ``slack`` at one optimum.
    If that slack is zero, it is taken to be zero at all of them.
    """
    length = np.linalg.norm(slack)
    ray = slack / length if length > ZERO_IN_CONE else np.zeros(len(slack))
    A = program.A[rows]
    b = program.b[rows]
    # Relax the cone itself by 1, so that it is slack.
    relaxed_b = face.b.copy()
    relaxed_b[rows.start] += 1.0
    face = replace(face, b=relaxed_b)
    # The part of b − Ay that is orthogonal to the ray is zero, and its first entry is nonnegative.
    along_ray = sp.csr_array(ray[:, None]) @ sp.csr_array((A.T @ ray)[None, :])
    face = face.restricted([sp.csr_array(A - along_ray)], [b - ray * (ray @ b)], "zero")
    return face.restricted([A[[0]]], [b[:1]])


def confirmed_hessian(measure: Measure, x: Array) -> Array | None:
    """The measure's Hessian at x if finite differences of its gradient agree; otherwise None.

    A Hessian that overstates the curvature would wrongly exclude points from the optimal set.
    """
    hessian = as_hessian(measure.name, measure.hessian_at(x), len(x))
    eigenvalues, vectors = np.linalg.eigh(hessian)
    is_curved = eigenvalues > ZERO_EIGENVALUE * np.abs(eigenvalues).max()
    if not (is_curved.any() and x.any()):
        return None
    # In the coordinates of these axes, the Hessian should be the identity.
    axes = vectors[:, is_curved] / np.sqrt(eigenvalues[is_curved])
    for direction in np.random.default_rng(0).normal(size=(CHECK_DIRECTIONS, axes.shape[1])):
        length = CHECK_STEP * np.linalg.norm(x) / np.linalg.norm(axes @ direction)
        step = length * axes @ direction
        gradient_change = cut_of(measure, x + step).slope - cut_of(measure, x - step).slope
        if np.abs(gradient_change @ axes / (2 * length) - direction).max() > CHECK_TOLERANCE:
            return None
    return hessian


def without_curved_directions(face: Program, curvature: Any, y: Array) -> Program:
    """The face with equations that allow a move d from y only if ``curvature`` @ d = 0."""
    curvature = sp.csr_array(curvature)
    curved = np.flatnonzero(np.diff(curvature.indptr))
    if curvature.nnz == len(curved):  # The matrix is diagonal, so fix those variables.
        return face.boxed(curved, y[curved], y[curved])
    eigenvalues, vectors = np.linalg.eigh(curvature[curved][:, curved].toarray())
    rank = np.count_nonzero(eigenvalues > ZERO_EIGENVALUE * eigenvalues[-1])
    rows = np.zeros((rank, face.width))
    rows[:, curved] = vectors[:, len(curved) - rank :].T
    return face.restricted([rows], [rows @ y[: face.width]], "zero")


def project(face: Program, difference: Affine, seconds: float) -> Solution:
    """The point of the face that minimises ‖difference‖."""
    scale = np.abs(difference.matrix.data).max(initial=0) or 1.0
    matrix = padded(difference.matrix, face.width) / scale
    offset = difference.offset / scale
    projection = replace(face, P=sp.csr_array(matrix.T @ matrix), q=matrix.T @ offset, offset=0.0)
    return solve_program(projection, seconds)
