"""The set of all optimal points, as equations, and the projection onto it.

"No worse than the optimum" has no interior, so a solver meets it only roughly, and for a curved
objective a slack of ε moves the point by √ε. Complementary slackness says the same thing exactly: a
feasible point is optimal if and only if every constraint with a positive multiplier is tight.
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

#: In scaled units, a multiplier below NOISE is zero. A cone's is known less well, as is a point at
#: its tip.
NOISE, CONE_NOISE = 1e-9, 1e-7
#: The objective is flat along an eigenvector whose eigenvalue is below this share of the largest.
FLAT = 1e-10
#: A Hessian is tried in this many random directions, over this share of the point's length, and may
#: be this far off.
PROBES, PROBE_LENGTH, PROBE_ERROR = 3, 1e-6, 0.02


def optimal_face(program: Program, y: Array, z: Array, noise: float = NOISE) -> Program | None:
    """The optimal set, from one optimal pair (y, z). None if a cone that binds is not a
    second-order one.
    """
    slack = program.b - program.A @ y
    tight = program.rows("nonnegative") & (z > np.maximum(slack, noise))
    rows, columns, _ = program.bound_rows
    pinned = columns[tight[rows]]
    values = np.where(np.abs(y - program.box[0]) < np.abs(y - program.box[1]), *program.box)[pinned]
    tight[rows] = False
    # The equations replace the inequalities, which are moved out of the way.
    face = replace(program, b=program.b + tight).restricted(
        [program.A[tight]], [program.b[tight]], "zero"
    )
    face = face.boxed(pinned, values, values)
    for kind, part in program.each_cone():
        if kind not in ("zero", "nonnegative") and np.abs(z[part]).max() > max(noise, CONE_NOISE):
            if kind != "second-order":
                return None
            # A cone that binds confines its point to one ray, or to its tip.
            size = np.linalg.norm(slack[part])
            ray = slack[part] / size if size > CONE_NOISE else np.zeros(part.stop - part.start)
            block, limits = program.A[part], program.b[part]
            across = sp.csr_array(
                block - sp.csr_array(ray[:, None]) @ sp.csr_array((block.T @ ray)[None, :])
            )
            b = face.b.copy()
            b[part.start] += 1.0
            face = replace(face, b=b).restricted([across], [limits - ray * (ray @ limits)], "zero")
            face = face.restricted([block[[0]]], [limits[:1]])
    return held_still(face, program.P, y)


def confirmed_hessian(measure: Measure, x: Array) -> Array | None:
    """The measure's Hessian, if its slopes really turn that way. One that claims too much curvature
    would hide ties.
    """
    hessian = as_hessian(measure.name, measure.hessian_at(x), len(x))
    eigenvalues, vectors = np.linalg.eigh(hessian)
    curved = eigenvalues > FLAT * np.abs(eigenvalues).max()
    if not (curved.any() and x.any()):
        return None
    # Along each of these, the claimed curvature is 1.
    axes = vectors[:, curved] / np.sqrt(eigenvalues[curved])
    for mix in np.random.default_rng(0).normal(size=(PROBES, axes.shape[1])):
        length = PROBE_LENGTH * np.linalg.norm(x) / np.linalg.norm(axes @ mix)
        ahead, behind = (cut_of(measure, x + side * length * axes @ mix).slope for side in (1, -1))
        if np.abs((ahead - behind) @ axes / (2 * length) - mix).max() > PROBE_ERROR:
            return None
    return hessian


def held_still(face: Program, curvature: Any, y: Array) -> Program:
    """The face with no move from y allowed in any direction in which the objective curves."""
    curvature = sp.csr_array(curvature)
    curved = np.flatnonzero(np.diff(curvature.indptr))
    if curvature.nnz == len(curved):
        return face.boxed(curved, y[curved], y[curved])
    eigenvalues, vectors = np.linalg.eigh(curvature[curved][:, curved].toarray())
    rows = np.zeros((np.count_nonzero(eigenvalues > FLAT * eigenvalues[-1]), face.width))
    rows[:, curved] = vectors[:, len(curved) - len(rows) :].T
    return face.restricted([rows], [rows @ y[: face.width]], "zero")


def project(face: Program, difference: Affine, seconds: float) -> Solution:
    """The point of the face at which ``difference`` is shortest."""
    size = np.abs(difference.matrix.data).max(initial=0) or 1.0
    matrix, offset = padded(difference.matrix, face.width) / size, difference.offset / size
    return solve_program(
        replace(face, P=sp.csr_array(matrix.T @ matrix), q=matrix.T @ offset, offset=0.0), seconds
    )
