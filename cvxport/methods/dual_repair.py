"""Repair of a solver's dual point, so that it proves a finite lower bound.

A solver leaves a dual residual r = Py + q + Aᵀz of about 1e-10. Weak duality gives a finite bound
only if r is zero, to rounding error, on every variable whose range is infinite. The least change
that makes it so is a weighted least-squares step on those variables:

    (P + AᵀWA) λ = −r,    y ← y + λ,    z ← z + WAλ.

The weights W make each multiplier move in proportion to its own size, and along the boundary of
its cone rather than across it, so that z stays in the dual cone.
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

#: Added to the unit diagonal of the scaled system, so that LDLᵀ works in any pivot order. The next
#: value is tried if a pivot is zero. Repeating the step removes the error that this causes, but
#: only in directions where the system is well above it, so the first value is tiny.
REGULARISATIONS = (1e-15, 1e-10, 1e-7)
#: The system's block for the constraints is regularised this many times less than the variables'.
ROW_REGULARISATION_DIVISOR = 100
#: The most least-squares steps in one repair.
MAX_STEPS = 6
#: The steps always taken, since the smallest multipliers need several. After these, the repair
#: stops as soon as a step has failed to halve the largest residual.
MIN_STEPS = 3
#: After a step, a multiplier below this fraction of the threshold for zero is set to exactly zero.
ZERO_FRACTION = 1e-9
#: The threshold for zero that is used with ZERO_FRACTION if the caller's threshold is smaller.
MIN_THRESHOLD = 1e-9


def repairs(
    program: Program, y: Array, z: Array, threshold: float, must_vanish: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield (y, z) after each step that drives the dual residual to zero where ``must_vanish``.

    Multipliers below ``threshold`` are taken to belong to inactive constraints, and are set to
    zero. y is the point at which to linearise the Lagrangian, and need not be feasible.
    """
    # Remove the solver's noise.
    z = into_dual_cone(program, program.completed_dual(y, z))
    z = _zero_inactive(program, y, z, threshold)
    y = np.where(np.abs(y) < threshold, 0.0, y)
    heads = rotated_heads(program)
    one_sided = heads[z[heads] - np.abs(z[heads + 1]) < threshold]
    yield from _refinements(program, y, z, threshold, must_vanish, one_sided)
    if one_sided.size:  # What was taken for noise in those cones may be a small true multiplier.
        yield from _refinements(program, y, z, threshold, must_vanish, one_sided[:0])


def _refinements(
    program: Program, y: Array, z: Array, threshold: float, must_vanish: Array, one_sided: Array
) -> Iterator[tuple[Array, Array]]:
    """The steps of ``repairs``. Rotated cones at ``one_sided`` keep one multiplier."""
    z = _on_one_factor(program, z.copy(), one_sided)

    # Factor the least-squares system once.
    movable, weights = _weights(program, z)
    solve = _least_change(program.P, program.A[movable], weights, must_vanish)
    if solve is None:
        yield y, z
        return

    # Iterative refinement, with a projection onto the dual cone after each step.
    is_quadratic = np.diff(program.P.indptr) > 0
    smallest_multiplier = ZERO_FRACTION * max(threshold, MIN_THRESHOLD)
    residual = program.slope(y, z) * must_vanish
    for step in range(1, MAX_STEPS + 1):
        dy, dz = solve(-residual)
        y = y + is_quadratic * dy
        z[movable] += dz
        z = into_dual_cone(program, _on_one_factor(program, z, one_sided))
        yield y, np.where(np.abs(z) < smallest_multiplier, 0.0, z)
        previous_norm = np.abs(residual).max()
        residual = program.slope(y, z) * must_vanish
        if step >= MIN_STEPS and not np.abs(residual).max() < previous_norm / 2:
            return


def _zero_inactive(program: Program, y: Array, z: Array, threshold: float) -> Array:
    """z with zeros for the multipliers below ``threshold`` whose constraints seem inactive."""
    # An inequality is inactive if its slack exceeds its multiplier. At y = 0, as for a certificate
    # of infeasibility, the slacks are not used.
    may_be_zero = program.rows("zero") | (z < program.b - program.A @ y) | (not y.any())
    is_inactive = (np.abs(z) < threshold) & may_be_zero
    for run, rows in program.runs():
        small = np.abs(z[rows]) < threshold
        is_inactive[rows] = small.all(axis=1, keepdims=True)
        if run.kind == "second-order":
            is_inactive[rows[:, 1:]] = small[:, 1:]
        elif run.kind == "semidefinite":
            # A semidefinite matrix with a zero on its diagonal is zero in that row and column.
            i, j, _ = triangle_places(run.size)
            is_inactive[rows] = small[:, i == j][:, i] | small[:, i == j][:, j]
    return np.where(is_inactive, 0.0, z)


def _on_one_factor(program: Program, z: Array, heads: Array) -> Array:
    """Keep only the multiplier of u, or only that of v, in some rotated cones u·v ≥ ‖x‖².

    ``heads`` are the first rows of those cones. Their other multipliers are a solver's noise.
    """
    if not heads.size:
        return z
    z = z.copy()
    z[heads + 1] = np.copysign(z[heads], z[heads + 1])
    for _, rows in program.runs():
        z[rows[np.isin(rows[:, 0], heads), 2:]] = 0.0
    return z


def _weights(program: Program, z: Array) -> tuple[Array, Any]:
    """The rows whose multipliers may change, and the matrix W, on those rows, in Δz = WAλ."""
    is_diagonal = program.rows("zero") | program.rows("nonnegative") | program.rows("entropic")
    diagonal = np.flatnonzero(is_diagonal)
    # W is block diagonal. Each part is (row indices, column indices, entries).
    parts = [(diagonal, diagonal, np.abs(z[diagonal]))]
    for run, rows in program.runs():
        rows = rows[z[rows].any(axis=1)]
        if run.kind == "second-order":
            # The arrow matrix [[z₀, z₁ᵀ], [z₁, z₀I]], which keeps z in the cone to first order.
            heads = np.repeat(rows[:, 0], run.size - 1)
            tails = rows[:, 1:].ravel()
            parts += [(rows.ravel(), rows.ravel(), np.repeat(z[rows[:, 0]], run.size))]
            parts += [(heads, tails, z[tails]), (tails, heads, z[tails])]
        elif run.kind == "semidefinite":
            parts += [_symmetric_product(cone, z[cone]) for cone in rows]
        elif run.kind != "entropic":  # An exponential or a power cone.
            blocks = _along_boundary(*_boundary(run, z[rows]))
            block_rows = np.repeat(rows, run.size, axis=1).ravel()
            block_columns = np.tile(rows, run.size).ravel()
            parts.append((block_rows, block_columns, blocks.ravel()))
    i, j, entries = map(np.concatenate, zip(*parts))

    # Keep the rows that have a positive weight and a nonzero multiplier, and renumber them.
    is_movable = np.bincount(i[i == j], entries[i == j], len(z)) > 0
    is_movable &= z != 0
    new_index = np.cumsum(is_movable) - 1
    is_kept = is_movable[i] & is_movable[j]
    places = (new_index[i[is_kept]], new_index[j[is_kept]])
    W = sp.csr_array((entries[is_kept], places), shape=(is_movable.sum(),) * 2)
    return np.flatnonzero(is_movable), W


def _symmetric_product(rows: Array, triangle: Array) -> tuple[Array, Array, Array]:
    """The block of W for a semidefinite cone: the map M ↦ (ZM + MZ) / 2, on packed triangles."""
    Z = from_triangle(triangle)
    i, j, factors = triangle_places(len(triangle))
    places = np.concatenate([i * len(Z) + j, j * len(Z) + i]), np.tile(np.arange(len(i)), 2)
    unfold = sp.csr_array((np.tile(factors / 2, 2), places), shape=(Z.size, len(i)))
    matrix = sp.coo_array(unfold.T @ sp.kron(Z, sp.eye_array(len(Z)), format="csr") @ unfold)
    return rows[matrix.row], rows[matrix.col], matrix.data


@np.errstate(all="ignore")
def _boundary(run: Cones, z: Array) -> tuple[Array, Array, Array]:
    """The sizes of z's entries, ∇g(z) and g(z), for dual cones g(z) ≥ 0 with one row of z each.

    Exponential cone:  g(u, v, w) = v − u − u log(−w / u).
    Power cone:        g(u, w) = Π (uᵢ / αᵢ)^αᵢ − |w|.
    """
    if run.kind == "exponential":
        u, v, w = z.T
        logarithm = np.log(w / -u)
        sizes = np.column_stack([-u, np.abs(v) - u, w])
        normal = np.column_stack([-logarithm, np.ones(len(u)), -u / w])
        margin = v - u * (1 + logarithm)
    else:
        exponents = np.array(run.exponents)
        u, w = z[:, :-1], z[:, -1]
        mean = np.prod((u / exponents) ** exponents, axis=1)
        sizes = np.column_stack([u, mean])
        normal = np.column_stack([exponents * mean[:, None] / u, -np.sign(w)])
        margin = mean - np.abs(w)
    # Where g has no gradient, an entry of z is zero. Its weight is zero too, so it does not move.
    is_smooth = np.isfinite(normal.sum(axis=1))
    normal = np.where(is_smooth[:, None], normal, 0.0)
    margin = np.where(is_smooth, margin.clip(0), 1.0)
    return sizes, normal, margin


def _along_boundary(sizes: Array, normal: Array, margin: Array) -> Array:
    """The blocks W = S − S n nᵀS / (nᵀS n + margin), where S = diag(sizes) and n is the normal.

    On the cone's boundary the margin is 0, so Wn = 0 and z can move only along the boundary.
    """
    weighted = sizes * normal
    denominator = (weighted * normal).sum(axis=1) + margin
    ratios = weighted / np.where(denominator > 0, denominator, 1.0)[:, None]
    return sizes[:, :, None] * np.eye(sizes.shape[1]) - ratios[:, :, None] * weighted[:, None, :]


def _least_change(
    P: Any, A: Any, W: Any, must_vanish: Array
) -> Callable[[Array], tuple[Array, Array]] | None:
    """The function r ↦ (λ, WAλ), where (P + AᵀWA) λ = r on the variables in ``must_vanish``.

    None if the factorisation fails. AᵀWA may be dense, so μ = Aλ is made a further unknown:

        [ P    AᵀW ] [λ]   [r]
        [ WA   −W  ] [μ] = [0]
    """
    m, n = A.shape

    # Scale by the diagonals of P + AᵀWA (approximately) and W. A scale of 0 removes a variable.
    squares = A.data**2 * W.diagonal()[row_numbers(A)]
    diagonal = P.diagonal() + np.bincount(A.indices, squares, n)
    scale = np.concatenate([np.where(diagonal > 0, diagonal, 1.0), W.diagonal()]) ** -0.5
    scale[:n] *= must_vanish & (diagonal > 0)

    # Build the upper triangle, with places for the regularisation at the end.
    WA = W @ A
    unknowns = np.arange(n + m)
    i = np.concatenate([row_numbers(P), WA.indices, n + row_numbers(W)])
    j = np.concatenate([P.indices, n + row_numbers(WA), n + W.indices])
    entries = (np.concatenate([P.data, WA.data, -W.data]) * scale[i] * scale[j])[i <= j]
    places = np.append(i[i <= j], unknowns), np.append(j[i <= j], unknowns)
    for delta in REGULARISATIONS:
        shift = np.where(unknowns < n, delta, -delta / ROW_REGULARISATION_DIVISOR)
        with suppress(ValueError, RuntimeError):  # Raised if a pivot is zero.
            factors = qdldl.Solver(sp.csc_array((np.append(entries, shift), places)), upper=True)
            break
    else:
        return None

    def solve(r: Array) -> tuple[Array, Array]:
        answer = scale * factors.solve(scale * np.append(r, np.zeros(m)))
        return answer[:n], W @ answer[n:]

    return solve
