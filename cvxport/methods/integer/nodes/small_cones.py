"""Cones and a quadratic objective, split into small cones |X|ᵖ ≤ S · Tᵖ⁻¹ that cuts can follow.
Mostly p is 2.

Then 2rX − r²T ≤ S is implied for any ratio r, and is tight where X = rT. When T is a switch, that
is the perspective cut of Frangioni and Gentile. A long cone would take a vast number of cuts as it
stands, and takes few once each of its entries has a cone of its own (the extended formulation of
Vielma, Dunning, Huchette and Lubin).
"""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Program
from cvxport.data.checks import Array
from cvxport.data.sparse import padded, selector

#: An eigenvalue below this share of the largest is rounding error. To leave it out only lowers the
#: objective.
NULL_EIGENVALUE = 1e-13
#: Where T is nearly 0 the tight cut is nearly vertical. It is made no more than this many times
#: steeper than need be. One with a coefficient above the largest is left out, as the simplex method
#: could not use it.
STEEPER, LARGEST = 1e4, 1e12
#: A round leaves out cuts that are broken by less than this share of the worst.
MINOR = 0.02


def can_split(program: Program) -> bool:
    return all(
        run.kind == "second-order" or (run.kind, run.size) == ("power", 3)
        for run, _ in program.runs()
    )


class SmallCones:
    """``program`` is a linear relaxation of the given one, with new variables at the end. Cuts make
    it exact.
    """

    def __init__(self, conic: Program) -> None:
        linear = conic.keeping(conic.rows("zero") | conic.rows("nonnegative"))
        self.program = replace(linear, P=sp.csr_array(conic.P.shape))
        self._parts: list[tuple[Affine, Affine, Affine]] = []
        # The new variables in turn, as functions of the old, or else as zeros.
        self._named: list[Affine] = []
        self._powers: list[Array] = []
        for run, rows in conic.runs():
            if run.size == 3:
                S, T, X = (Affine(-conic.A[column], conic.b[column]) for column in rows.T)
                if run.kind == "second-order":  # c² ≤ (h − a)(h + a)
                    S, T = (
                        Affine(S.matrix + sign * T.matrix, S.offset + sign * T.offset)
                        for sign in (-1, 1)
                    )
                self._add(X, S, T, 1 / run.exponents[0] if run.kind == "power" else 2.0)
                self.program = self.program.restricted([-S.matrix, -T.matrix], [S.offset, T.offset])
            else:
                for cone in rows:
                    self._add_cone(
                        *(Affine(-conic.A[part], conic.b[part]) for part in (cone[:1], cone[1:]))
                    )
        if conic.P.nnz:
            self._add_objective(conic.P)
        self.count = sum(len(part[0].offset) for part in self._parts)
        if self.count:
            functions = [function for kind in zip(*self._parts) for function in kind]
            matrices = [padded(each.matrix, self.program.width) for each in functions]
            offsets = np.concatenate([each.offset for each in functions])
            #: Every cone's X, then every S, then every T.
            self._stack = Affine(sp.vstack(matrices, format="csr"), offsets)
            self._p = np.concatenate(self._powers)
            is_constant = np.diff(self._stack.matrix.indptr) == 0
            self._is_fixed = (is_constant & (offsets > 0))[-self.count :]  # Whether T is.

    def lifted(self, y: Array) -> Array:
        """A point of the conic program, with values for the new variables that leave their cuts to
        be found.
        """
        return np.concatenate([y, *(each.at(y) for each in self._named)])

    @np.errstate(all="ignore")
    def cuts(self, y: Array, error: float) -> tuple[Any, Array] | None:
        """Rows that y breaks, unless it breaks all of the cones together by less than this."""
        X, S, T = self._stack.at(y).reshape(3, -1)
        p = self._p
        size = np.abs(X)
        # A T no larger than would mend the cone.
        enough = size * np.fmin((size / S.clip(0)) ** (1 / (p - 1)), 1.0)
        ratio = np.nan_to_num(
            size / np.where(self._is_fixed, T, np.maximum(T, enough / STEEPER ** (1 / p)))
        )
        factors = np.array(
            [np.copysign(p * ratio ** (p - 1), X), -np.ones(self.count), (1 - p) * ratio**p]
        )
        excess = np.where(ratio**p < LARGEST, factors[0] * X - S + factors[2] * T, 0.0).clip(0)
        if excess.sum() <= error:
            return None
        is_cut = excess > MINOR * excess.max()
        # Each cut is a weighted sum of its cone's X, S and T, which are three rows of the stack.
        cut = np.flatnonzero(is_cut)
        stack_rows = cut[:, None] + self.count * np.arange(3)
        weights = sp.csr_array(
            (factors.T[cut].ravel(), stack_rows.ravel(), 3 * np.arange(len(cut) + 1)),
            shape=(len(cut), 3 * self.count),
        )
        return weights @ self._stack.matrix, -(weights @ self._stack.offset)

    def _add(self, X: Affine, S: Affine, T: Affine, power: float = 2.0) -> None:
        self._parts.append((X, S, T))
        self._powers.append(np.full(len(X.offset), power))

    def _add_cone(self, head: Affine, body: Affine) -> None:
        """‖x‖ ≤ t is xᵢ² ≤ sᵢ · t with Σ sᵢ ≤ t."""
        X, S = self._name(body), self._new(len(body.offset), cost=0.0)
        total = sp.csr_array(S.matrix.sum(axis=0)[None, :]) - padded(
            head.matrix, self.program.width
        )
        self.program = self.program.restricted([total], [head.offset])
        each = np.zeros(len(body.offset), dtype=int)
        self._add(X, S, Affine(head.matrix[each], head.offset[each]))

    def _add_objective(self, P: Any) -> None:
        """½ yᵀPy is half the sum of the squares of Fy, where FᵀF = P."""
        lengths, width = np.diff(P.indptr), P.shape[0]
        alone, coupled = np.flatnonzero(lengths == 1), np.flatnonzero(lengths > 1)
        roots = [selector(alone, width, np.sqrt(P.diagonal()[alone].clip(0)))] * bool(alone.size)
        if coupled.size:
            eigenvalues, vectors = np.linalg.eigh(P[coupled][:, coupled].toarray())
            root = (vectors * np.sqrt(eigenvalues.clip(0)))[
                :, eigenvalues > NULL_EIGENVALUE * eigenvalues[-1]
            ].T
            roots.append(sp.csr_array(root) @ selector(coupled, width))
        for root in roots:
            count = root.shape[0]
            X = self._name(Affine(root, np.zeros(count)))
            self._add(
                X, self._new(count, cost=0.5), Affine(sp.csr_array((count, width)), np.ones(count))
            )

    def _name(self, function: Affine) -> Affine:
        """New variables equal to the function, so that cuts are sparse. A sparse function needs
        none.
        """
        count, first = len(function.offset), self.program.width
        if function.matrix.nnz <= 2 * count:
            return function
        names = selector(first + np.arange(count), first + count)
        widened = self.program.widened(np.zeros(count))
        self.program = widened.restricted(
            [names - padded(function.matrix, first + count)], [function.offset], "zero"
        )
        self._named.append(function)
        return Affine(names, np.zeros(count))

    def _new(self, count: int, cost: float) -> Affine:
        """New variables that are not negative."""
        columns = self.program.width + np.arange(count)
        self.program = self.program.widened(np.full(count, cost)).boxed(
            columns, np.zeros(count), np.full(count, np.inf)
        )
        self._named.append(Affine(sp.csr_array((count, 1)), np.zeros(count)))
        return Affine(selector(columns, self.program.width), np.zeros(count))
