"""Mending a solver's dual point, whose residuals of 1e-10 would leave the judge nothing to prove.

A variable with no finite range needs a slope that is zero to rounding. The least change to the
multipliers that gives it one is a weighted least-squares problem. The weights make each multiplier
move in proportion to its own size, and along the edge of its cone and not across it, so that it
stays inside.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import qdldl
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program, from_triangle, triangle_places
from cvxport.conic.rotated import rotated_heads
from cvxport.data.checks import Array
from cvxport.data.sparse import row_numbers
from cvxport.proof.dual_cones import into_dual_cone

#: Added to the diagonal, so that the system can be factored in any order. Repeating the step
#: removes its effect. The second is for when the first is lost in rounding.
REGULARISATIONS = (1e-10, 1e-7)
#: After the first few steps, which the smallest multipliers need, each must halve the largest
#: slope.
STEPS, PATIENCE = 6, 2
#: A multiplier that a step leaves below this share of the threshold was meant to reach zero.
VANISHED = 1e-9


def repairs(
    program: Program, y: Array, z: Array, threshold: float, flat: Array
) -> Iterator[tuple[Array, Array]]:
    """Ever better pairs of a point at which to take the tangent, and multipliers that leave
    ``flat`` columns no slope.

    Multipliers below ``threshold`` are taken to belong to constraints that do not bind, and are set
    to zero.
    """
    z = _without_idle(program, y, into_dual_cone(program, program.completed_dual(y, z)), threshold)
    y = np.where(np.abs(y) < threshold, 0.0, y)
    heads = rotated_heads(program)
    one_sided = heads[z[heads] - np.abs(z[heads + 1]) < threshold]
    z = _on_one_factor(program, z, one_sided)
    live, weights = _weights(program, z)
    solve = _least_change(program.P, program.A[live], weights, flat)
    if solve is None:
        yield y, z
        return
    is_curved, slope = np.diff(program.P.indptr) > 0, program.slope(y, z) * flat
    for step in range(STEPS):
        move, change = solve(-slope)
        z[live] += change
        z = _on_one_factor(program, z, one_sided)
        y, z, before = y + is_curved * move, into_dual_cone(program, z), np.abs(slope).max()
        yield y, np.where(np.abs(z) < VANISHED * max(threshold, VANISHED), 0.0, z)
        slope = program.slope(y, z) * flat
        if step >= PATIENCE and not np.abs(slope).max() < before / 2:
            return


def _without_idle(program: Program, y: Array, z: Array, threshold: float) -> Array:
    idle = (np.abs(z) < threshold) & (
        program.rows("zero") | (z < program.b - program.A @ y) | (not y.any())
    )
    for run, rows in program.runs():
        small = np.abs(z[rows]) < threshold
        idle[rows] = small.all(axis=1, keepdims=True)
        if run.kind == "second-order":
            idle[rows[:, 1:]] = small[:, 1:]
        elif run.kind == "semidefinite":  # A zero on the diagonal takes its row and column with it.
            i, j, _ = triangle_places(run.size)
            idle[rows] = small[:, i == j][:, i] | small[:, i == j][:, j]
    return np.where(idle, 0.0, z)


def _on_one_factor(program: Program, z: Array, heads: Array) -> Array:
    """Give these rotated cones, u·v ≥ ‖x‖², a multiplier on u or on v alone. The rest of theirs is
    a solver's noise.
    """
    if not heads.size:
        return z
    z = z.copy()
    z[heads + 1] = np.copysign(z[heads], z[heads + 1])
    for _, rows in program.runs():
        z[rows[np.isin(rows[:, 0], heads), 2:]] = 0.0
    return z


def _weights(program: Program, z: Array) -> tuple[Array, Any]:
    """The rows whose multipliers may move, and the matrix W that turns a push on them into a move."""
    linear = np.flatnonzero(
        program.rows("zero") | program.rows("nonnegative") | program.rows("entropic")
    )
    parts = [(linear, linear, np.abs(z[linear]))]
    for run, rows in program.runs():
        rows = rows[z[rows].any(axis=1)]
        # The arrow matrix of z, for which z + W·push is a square to first order.
        if run.kind == "second-order":
            heads, tails = np.repeat(rows[:, 0], run.size - 1), rows[:, 1:].ravel()
            parts += [(rows.ravel(), rows.ravel(), np.repeat(z[rows[:, 0]], run.size))]
            parts += [(heads, tails, z[tails]), (tails, heads, z[tails])]
        elif run.kind == "semidefinite":
            parts += [_symmetric_product(cone, z[cone]) for cone in rows]
        elif run.kind != "entropic":
            blocks = _along_edge(*_edge(run, z[rows]))
            parts.append(
                (
                    np.repeat(rows, run.size, axis=1).ravel(),
                    np.tile(rows, run.size).ravel(),
                    blocks.ravel(),
                )
            )
    i, j, entries = map(np.concatenate, zip(*parts))
    live = np.bincount(i[i == j], entries[i == j], len(z)) > 0
    live &= z != 0
    number, used = np.cumsum(live) - 1, live[i] & live[j]
    return np.flatnonzero(live), sp.csr_array(
        (entries[used], (number[i[used]], number[j[used]])), shape=(live.sum(),) * 2
    )


def _symmetric_product(rows: Array, triangle: Array) -> tuple[Array, Array, Array]:
    """The entries of the map M ↦ (ZM + MZ) / 2, on triangles."""
    Z, (i, j, factors) = from_triangle(triangle), triangle_places(len(triangle))
    places = np.concatenate([i * len(Z) + j, j * len(Z) + i]), np.tile(np.arange(len(i)), 2)
    unfold = sp.csr_array((np.tile(factors / 2, 2), places), shape=(Z.size, len(i)))
    matrix = sp.coo_array(unfold.T @ sp.kron(Z, sp.eye_array(len(Z)), format="csr") @ unfold)
    return rows[matrix.row], rows[matrix.col], matrix.data


@np.errstate(all="ignore")
def _edge(run: Cones, z: Array) -> tuple[Array, Array, Array]:
    """For each exponential or power cone g(z) ≥ 0: the sizes of z's entries, the gradient of g, and
    g itself.
    """
    if run.kind == "exponential":
        u, v, w = z.T
        logarithm = np.log(w / -u)
        sizes, normal = (
            np.column_stack([-u, np.abs(v) - u, w]),
            np.column_stack([-logarithm, np.ones(len(u)), -u / w]),
        )
        margin = v - u * (1 + logarithm)
    else:
        exponents, u, w = np.array(run.exponents), z[:, :-1], z[:, -1]
        mean = np.prod((u / exponents) ** exponents, axis=1)
        sizes, normal = (
            np.column_stack([u, mean]),
            np.column_stack([exponents * mean[:, None] / u, -np.sign(w)]),
        )
        margin = mean - np.abs(w)
    is_smooth = np.isfinite(normal.sum(axis=1))  # Otherwise an entry is zero, and stays so.
    return (
        sizes,
        np.where(is_smooth[:, None], normal, 0.0),
        np.where(is_smooth, margin.clip(0), 1.0),
    )


def _along_edge(sizes: Array, normal: Array, margin: Array) -> Array:
    """diag(sizes), less so much of its part along the normal that only the margin is left there."""
    push = sizes * normal
    across = (push * normal).sum(axis=1) + margin
    shares = push / np.where(across > 0, across, 1.0)[:, None]
    return sizes[:, :, None] * np.eye(sizes.shape[1]) - shares[:, :, None] * push[:, None, :]


def _least_change(
    P: Any, A: Any, W: Any, flat: Array
) -> Callable[[Array], tuple[Array, Array]] | None:
    """A function from a wanted change of slope r to the changes λ and WAλ in y and z, where (P +
    AᵀWA) λ = r.

    AᵀWA may be dense, so the system is solved with the push Aλ as further unknowns.
    """
    width, height = A.shape[1], A.shape[0]
    diagonal = P.diagonal() + np.bincount(
        A.indices, A.data**2 * W.diagonal()[row_numbers(A)], width
    )
    scale = np.concatenate([np.where(diagonal > 0, diagonal, 1.0), W.diagonal()]) ** -0.5
    scale[:width] *= flat & (diagonal > 0)
    pushed, every = W @ A, np.arange(width + height)
    i = np.concatenate([row_numbers(P), pushed.indices, width + row_numbers(W)])
    j = np.concatenate([P.indices, width + row_numbers(pushed), width + W.indices])
    entries = (np.concatenate([P.data, pushed.data, -W.data]) * scale[i] * scale[j])[i <= j]
    places = np.append(i[i <= j], every), np.append(j[i <= j], every)
    for size in REGULARISATIONS:
        diagonal = np.where(every < width, size, -size / 100)
        with suppress(ValueError, RuntimeError):  # A pivot was zero.
            factors = qdldl.Solver(sp.csc_array((np.append(entries, diagonal), places)), upper=True)
            break
    else:
        return None

    def solve(wanted: Array) -> tuple[Array, Array]:
        answer = scale * factors.solve(scale * np.append(wanted, np.zeros(height)))
        return answer[:width], W @ answer[width:]

    return solve
