"""Finding the 3/2 powers of an objective, such as market impact, among a program's cones.

CVXPY writes t ≥ x^1.5 with a helper variable s and two second-order cones of three rows each. With
positive constants a, b, c, e, γ and δ, their slacks are

    outer:  (at + bs, ±(at − bs), γx),  which says  4ab · ts ≥ γ²x²
    inner:  (ex + c, ±(ex − c), δs),    which says  4ec · x ≥ δ²s²

To our interior-point solver the power is simply a smooth term on the row x ≥ 0. That takes about
half as many steps, on a program with half as many rows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.conic.rotated import DUAL_CONE_MARGIN
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths, selector


class Term(NamedTuple):
    """For each of some cones, one variable and its coefficient in a slack."""

    columns: Array
    coefficients: Array


class Powers(Reduction):
    """The program without its pairs of cones for t ≥ x^1.5, where t is otherwise only in the cost.

    The last rows of ``program`` are x ≥ 0, one for each pair, and the solver must add
    Σ ``weights`` · x^1.5 to its objective. The columns of t and s stay, but unused. ``outer`` and
    ``inner`` are the first rows of each pair's two cones. Pairs with a weight of zero come first.
    """

    def __init__(self, original: Program, outer: Array, inner: Array) -> None:
        self.original = original
        self.outer, self.inner = outer, inner
        self.t = _term(original, outer, _place_of_t(original, outer))
        self.s = _term(original, outer, 1 - _place_of_t(original, outer))
        self.x = _term(original, outer + 2)
        self.inner_x = _term(original, inner)
        self.inner_s = _term(original, inner + 2)

        # The inner cone allows s = s_factor · √x, and the outer one then t = t_factor · x^1.5.
        self.s_factor = 2 * np.sqrt(self.inner_x.coefficients * original.b[inner])
        self.s_factor /= self.inner_s.coefficients
        self.t_factor = self.x.coefficients**2 / (4 * self.t.coefficients * self.s.coefficients)
        self.t_factor /= self.s_factor
        self.weights = original.q[self.t.columns] * self.t_factor

        self.kept = np.ones(len(original.b), dtype=bool)
        self.kept[np.concatenate([outer, inner])[:, None] + np.arange(3)] = False
        q = original.q.copy()
        q[self.t.columns] = 0.0
        minus_x = selector(self.x.columns, original.width, -1.0)
        without_cones = replace(original.keeping(self.kept), q=q)
        self.program = without_cones.restricted([minus_x], [np.zeros(len(outer))])

    @classmethod
    def of(cls, program: Program) -> "Powers | None":
        """The reduction, or None unless every cone that ``_rotated_among`` finds is in such a pair.

        Each t and s must be in no other row, t must have a nonnegative cost, and s no cost.
        """
        triples = [rows[:, 0] for run, rows in program.runs() if run[:2] == ("second-order", 3)]
        if not triples:
            return None
        heads = _rotated_among(program, np.concatenate(triples))
        is_outer = row_lengths(program.A)[heads] == 2
        outer, inner = heads[is_outer], heads[~is_outer]
        if not heads.size or len(outer) != len(inner):
            return None

        # Pair each outer cone with the inner cone that has the same s.
        place = _place_of_t(program, outer)
        t = _term(program, outer, place).columns
        s = _term(program, outer, 1 - place).columns
        inner_of = np.full(program.width, -1)
        inner_of[_term(program, inner + 2).columns] = inner
        inner = inner_of[s]
        if (inner < 0).any():
            return None
        is_power = _term(program, outer + 2).columns == _term(program, inner).columns
        is_power &= (program.b[outer] == 0) & (program.b[inner] > 0)
        is_power &= (program.column_lengths[t] == 2) & (program.q[t] >= 0)
        is_power &= (program.column_lengths[s] == 3) & (program.q[s] == 0)
        if not is_power.all():
            return None
        order = (program.q[t] > 0).argsort(kind="stable")
        return cls(program, outer[order], inner[order])

    def undo(self, solution: Solution) -> Solution:
        """Fill in t, s and the cones' multipliers, so that the Lagrangian's gradient is the same.

        A cone (u + v, ±(u − v), w) has multipliers (p + r, ±(p − r), m) with 4pr ≥ m². They add
        −2pu − 2rv − mw to the Lagrangian.
        """
        if not solution.has_point:
            return solution
        original, outer, inner = self.original, self.outer, self.inner
        count = len(outer)
        y = solution.y.copy()
        x = y[self.x.columns].clip(0)
        y[self.s.columns] = self.s_factor * np.sqrt(x)
        y[self.t.columns] = self.t_factor * x**1.5
        z = np.zeros(len(original.b))
        z[self.kept] = solution.z[:-count]

        # In each last row, the solver's z is the multiplier of x ≥ 0 minus the power's derivative.
        of_row = solution.z[-count:]
        derivative = np.maximum(1.5 * self.weights * np.sqrt(x), -of_row) * (self.weights > 0)

        # The outer cone's multipliers cancel the cost of t. At a fixed s, t is proportional to x²
        # and not to x^1.5, so they add 4/3 of the power's derivative to the gradient in x.
        p = original.q[self.t.columns] / (2 * self.t.coefficients)
        z[outer + 2] = -4 / 3 * derivative / self.x.coefficients
        signs = np.sign(_term(original, outer + 1, _place_of_t(original, outer)).coefficients)
        _complete_cones(z, outer, signs, p)

        # The inner cone cancels the gradient in s, and takes the extra third off x. That gradient
        # is computed from z, because r may have lost digits in p ± r.
        z[inner + 2] = (original.transposed @ z)[self.s.columns] / self.inner_s.coefficients
        p = (of_row + 4 / 3 * derivative).clip(0) / (2 * self.inner_x.coefficients)
        _complete_cones(z, inner, np.sign(_term(original, inner + 1).coefficients), p)
        return replace(solution, y=y, z=z)


def _term(program: Program, rows: Array, place: Array | int = 0) -> Term:
    """The variable at this place among the entries of each row."""
    entries = program.A.indptr[rows] + place
    return Term(program.A.indices[entries], -program.A.data[entries])


def _place_of_t(program: Program, outer: Array) -> Array:
    """0 or 1 for each outer cone: which variable of its first row is in no other cone."""
    return (program.column_lengths[_term(program, outer).columns] != 2).astype(int)


def _rotated_among(program: Program, heads: Array) -> Array:
    """Of these first rows of cones, those whose cone has the slack (u + v, ±(u − v), w).

    Each of u, v and w must be a positive multiple of one variable, except that v may be a constant.
    """
    lengths, b = row_lengths(program.A), program.b
    fits = (lengths[heads] == lengths[heads + 1]) & np.isin(lengths[heads], (1, 2))
    heads = heads[fits & (lengths[heads + 2] == 1) & (b[heads + 2] == 0)]
    signs = np.sign(_term(program, heads + 1).coefficients)
    fits = (b[heads + 1] == -signs * b[heads]) & (_term(program, heads + 2).coefficients > 0)
    last = lengths[heads] - 1
    for place, sign in ((0, signs), (last, np.where(last, -signs, signs))):
        in_sum, in_difference = _term(program, heads, place), _term(program, heads + 1, place)
        fits &= (in_sum.columns == in_difference.columns) & (in_sum.coefficients > 0)
        fits &= in_difference.coefficients == sign * in_sum.coefficients
    return heads[fits]


def _complete_cones(z: Array, heads: Array, signs: Array, p: Array) -> None:
    """Set each cone's first two multipliers from p and its third, m, with the least r = m² / 4p."""
    r = np.divide(z[heads + 2] ** 2, 4 * p, out=np.zeros(len(p)), where=p > 0)
    z[heads] = (p + r) * (1 + DUAL_CONE_MARGIN * (r > 0))
    z[heads + 1] = signs * (p - r)
