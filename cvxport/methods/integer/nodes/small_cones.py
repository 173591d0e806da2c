"""Outer approximation of cones and of a quadratic objective, through cones of three entries.

Each is split into small cones |X|ᵖ ≤ S · Tᵖ⁻¹, mostly with p = 2. For p = 2 and any ratio r, such a
cone implies the cut 2rX − r²T ≤ S, which is tight where X = rT. If T is a binary switch, that is
the perspective cut of Frangioni and Gentile.

A long second-order cone would need very many cuts. It needs few once each of its entries has a
small cone of its own (the extended formulation of Vielma, Dunning, Huchette and Lubin).
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Cones, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import padded, selector

#: An eigenvalue of the objective's Hessian below this fraction of the largest is taken as zero.
#: Dropping it can only lower the objective, so lower bounds stay valid.
ZERO_EIGENVALUE = 1e-13
#: The tangent plane of |X|ᵖ ≤ S · Tᵖ⁻¹ has huge coefficients where T is near 0. So the coefficient
#: of T is limited to this many times its size at a nearby point that has a large enough T.
MAX_STEEPNESS = 1e4
#: A cut with a coefficient above about this is skipped, as the simplex method could not use it.
MAX_COEFFICIENT = 1e12
#: A cut is skipped if its violation is below this fraction of the largest violation in the round.
MIN_VIOLATION_FRACTION = 0.02
#: An affine function with at most this many nonzeros per entry, on average, appears in cuts as it
#: is. A denser one is first set equal to new variables, so that the cuts stay sparse.
MAX_INLINE_NONZEROS = 2


def can_split(program: Program) -> bool:
    """Whether each nonlinear cone is a second-order cone or a power cone of three entries."""
    return all(
        run.kind == "second-order" or (run.kind, run.size) == ("power", 3)
        for run, _ in program.runs()
    )


class SmallCones:
    """A cone program rewritten as a linear ``program`` and ``count`` cones |X|ᵖ ≤ S · Tᵖ⁻¹.

    The linear program has the original variables first, and new variables after them. It is a
    relaxation, which the rows from ``cuts`` tighten.
    """

    def __init__(self, conic: Program) -> None:
        linear = conic.keeping(conic.rows("zero") | conic.rows("nonnegative"))
        self.program = replace(linear, P=sp.csr_array(conic.P.shape))
        self._blocks: list[tuple[Affine, Affine, Affine]] = []
        self._powers: list[Array] = []
        #: For each block of new variables, its value as a function of the original variables. The
        #: function is zero for the variables S, which no equation defines.
        self._definitions: list[Affine] = []
        for run, rows in conic.runs():
            if run.size == 3:
                self._add_three_entry_cones(conic, run, rows)
            else:
                for cone in rows:
                    self._add_long_cone(_slacks(conic, cone[:1]), _slacks(conic, cone[1:]))
        if conic.P.nnz:
            self._add_objective(conic.P)

        self.count = sum(len(X.offset) for X, _, _ in self._blocks)
        if self.count:
            functions = [function for kind in zip(*self._blocks) for function in kind]
            matrices = [padded(each.matrix, self.program.width) for each in functions]
            offsets = np.concatenate([each.offset for each in functions])
            #: One affine map that gives the X of every cone, then every S, then every T.
            self._stack = Affine(sp.vstack(matrices, format="csr"), offsets)
            self._p = np.concatenate(self._powers)
            is_constant = np.diff(self._stack.matrix.indptr) == 0
            self._has_constant_T = (is_constant & (offsets > 0))[-self.count :]

    def lifted(self, y: Array) -> Array:
        """Extend a point of the cone program by the new variables, with each new S at zero."""
        return np.concatenate([y, *(each.at(y) for each in self._definitions)])

    @np.errstate(all="ignore")
    def cuts(self, y: Array, tolerance: float) -> tuple[Any, Array] | None:
        """Cuts (A, b) that y violates, or None if all the violations sum to at most ``tolerance``.

        The cut for a ratio r ≥ 0 is p·rᵖ⁻¹·sign(X)·X − S + (1 − p)·rᵖ·T ≤ 0.
        """
        X, S, T = self._stack.at(y).reshape(3, -1)
        p = self._p
        abs_X = np.abs(X)

        # The tangent at y has r = |X| / T. To keep r moderate, T is raised to a small fraction of
        # the value that would put the point in the cone (or of |X|, if that is less).
        feasible_T = abs_X * np.fmin((abs_X / S.clip(0)) ** (1 / (p - 1)), 1.0)
        raised_T = np.maximum(T, feasible_T / MAX_STEEPNESS ** (1 / p))
        ratio = np.nan_to_num(abs_X / np.where(self._has_constant_T, T, raised_T))
        X_factor = np.copysign(p * ratio ** (p - 1), X)
        T_factor = (1 - p) * ratio**p

        violation = np.where(ratio**p < MAX_COEFFICIENT, X_factor * X - S + T_factor * T, 0.0)
        violation = violation.clip(0)
        if violation.sum() <= tolerance:
            return None
        chosen = np.flatnonzero(violation > MIN_VIOLATION_FRACTION * violation.max())

        # Each cut is a weighted sum of its cone's X, S and T, which are three rows of ``_stack``.
        factors = np.array([X_factor, -np.ones(self.count), T_factor]).T[chosen]
        stack_rows = chosen[:, None] + self.count * np.arange(3)
        weights = sp.csr_array(
            (factors.ravel(), stack_rows.ravel(), 3 * np.arange(len(chosen) + 1)),
            shape=(len(chosen), 3 * self.count),
        )
        return weights @ self._stack.matrix, -(weights @ self._stack.offset)

    def _add_block(self, X: Affine, S: Affine, T: Affine, power: float = 2.0) -> None:
        self._blocks.append((X, S, T))
        self._powers.append(np.full(len(X.offset), power))

    def _add_three_entry_cones(self, conic: Program, run: Cones, rows: Array) -> None:
        """Add power cones or second-order cones that have three entries already."""
        first, second, X = (_slacks(conic, entry) for entry in rows.T)
        if run.kind == "second-order":
            # ‖(second, X)‖ ≤ first is the same as X² ≤ (first − second)(first + second).
            S = Affine(first.matrix - second.matrix, first.offset - second.offset)
            T = Affine(first.matrix + second.matrix, first.offset + second.offset)
            self._add_block(X, S, T)
        else:
            S = first
            T = second
            self._add_block(X, S, T, 1 / run.exponents[0])
        self.program = self.program.restricted([-S.matrix, -T.matrix], [S.offset, T.offset])

    def _add_long_cone(self, t: Affine, x: Affine) -> None:
        """Write ‖x‖ ≤ t as xᵢ² ≤ sᵢ · t for each i, with Σ sᵢ ≤ t."""
        count = len(x.offset)
        X = self._as_sparse(x)
        S = self._new_nonnegative(count, cost=0.0)
        sum_of_s = sp.csr_array(S.matrix.sum(axis=0)[None, :])
        row = sum_of_s - padded(t.matrix, self.program.width)
        self.program = self.program.restricted([row], [t.offset])
        repeated = np.zeros(count, dtype=int)
        self._add_block(X, S, Affine(t.matrix[repeated], t.offset[repeated]))

    def _add_objective(self, P: Any) -> None:
        """Write ½ yᵀPy as ½ Σ sᵢ with (Fy)ᵢ² ≤ sᵢ, where FᵀF = P."""
        width = P.shape[0]
        row_nonzeros = np.diff(P.indptr)
        separable = np.flatnonzero(row_nonzeros == 1)
        coupled = np.flatnonzero(row_nonzeros > 1)
        factors = []
        if separable.size:
            factors.append(selector(separable, width, np.sqrt(P.diagonal()[separable].clip(0))))
        if coupled.size:
            eigenvalues, vectors = np.linalg.eigh(P[coupled][:, coupled].toarray())
            is_nonzero = eigenvalues > ZERO_EIGENVALUE * eigenvalues[-1]
            F = (vectors * np.sqrt(eigenvalues.clip(0)))[:, is_nonzero].T
            factors.append(sp.csr_array(F) @ selector(coupled, width))
        for F in factors:
            count = F.shape[0]
            X = self._as_sparse(Affine(F, np.zeros(count)))
            S = self._new_nonnegative(count, cost=0.5)
            ones = Affine(sp.csr_array((count, width)), np.ones(count))
            self._add_block(X, S, ones)

    def _as_sparse(self, function: Affine) -> Affine:
        """The function itself if it is sparse; otherwise new variables constrained to equal it."""
        count = len(function.offset)
        if function.matrix.nnz <= MAX_INLINE_NONZEROS * count:
            return function
        first = self.program.width
        variables = selector(first + np.arange(count), first + count)
        equations = variables - padded(function.matrix, first + count)
        widened = self.program.widened(np.zeros(count))
        self.program = widened.restricted([equations], [function.offset], "zero")
        self._definitions.append(function)
        return Affine(variables, np.zeros(count))

    def _new_nonnegative(self, count: int, cost: float) -> Affine:
        """Add nonnegative variables, each with this coefficient in the objective."""
        columns = self.program.width + np.arange(count)
        widened = self.program.widened(np.full(count, cost))
        self.program = widened.boxed(columns, np.zeros(count), np.full(count, np.inf))
        self._definitions.append(Affine(sp.csr_array((count, 1)), np.zeros(count)))
        return Affine(selector(columns, self.program.width), np.zeros(count))


def _slacks(program: Program, rows: Array) -> Affine:
    """These rows of b − Ay, which are the entries of the program's cones."""
    return Affine(-program.A[rows], program.b[rows])
