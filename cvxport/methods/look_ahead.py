"""Worst covariances as cuts: the worst-case volatility is at least the volatility under each of them.

Such a cut is a cone, exact along every portfolio for which that matrix is the worst, where a tangent plane
is exact along one ray.
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Solution
from cvxport.conic.solvers.dispatch import solve_curved
from cvxport.data.checks import Array
from cvxport.measures.robust.projection import RELAXATION, Box, negative_part
from cvxport.measures.robust.worst_volatility import WorstVolatility
from cvxport.methods.shared.master import Master, Rows, Term

#: Splitting steps between two master problems, and their first penalty for a portfolio of unit length.
STEPS, PENALTY = 60, 0.2
#: Each cut is a dense cone, so slack ones beyond this many are dropped.
SPARE_CUTS = 3


class MatrixCuts:
    def __init__(self, term: Term, measure: WorstVolatility) -> None:
        self.term, self.measure = term, measure
        self.roots: list[Array] = []
        self._add(measure.member)
        self._rounds, self._state, self._length = 0, np.empty(0), 0.0
        self._penalty = PENALTY

    def rows(self) -> Rows:
        return Rows(np.zeros((0, len(self.measure.scale))), np.zeros(0), norms=tuple(self.roots))

    def refine(self, x: Array) -> bool:
        member, variance, _ = self.measure.analyse(x)
        if variance <= (1 + 1e-12) * self._heights(x).max() ** 2:
            return False
        self._add(member)
        return True

    def forget_slack(self, x: Array) -> None:
        self._rounds += 1
        heights = self._heights(x)
        slack = np.flatnonzero(heights < (1 - 1e-5) * heights.max())
        dropped = slack[: max(len(slack) - SPARE_CUTS - self._rounds // 2, 0)]
        self.roots = [root for number, root in enumerate(self.roots) if number not in dropped]

    def look_ahead(self, master: Master, solution: Solution) -> bool:
        """Move towards the matrix that is worst at the *optimal* portfolio, which alone would close the gap.

        The worst matrix at the master's solution zigzags, because the optimum has many weights at zero, where
        the worst matrix is not unique. So run the projection method on the max-min problem (4.11) instead.
        Tells whether that was possible: it takes a box, and a problem with no other measure.
        """
        box, term, base = self.measure.box, self.term, master.program
        y = solution.y[: base.width]
        price = (base.P @ y + base.q + base.A.T @ solution.z[: len(base.b)])[term.column]
        self._length = self._length or float(np.linalg.norm(self.measure.scale * term.argument.at(y)))
        if box is None or len(master.terms) > 1 or not (price > 1e-9 and self._length):
            return False
        y, state = self._split(master, box, y, price)
        if (member := box.repaired(state)) is not None:
            self.measure.member = member
            self._add(member)
        master.offer(y)
        return True

    def _split(self, master: Master, box: Box, y: Array, price: float) -> tuple[Array, Array]:
        """Douglas–Rachford steps on [[Σ, g], [gᵀ, 1]] ⪰ 0, which says that g @ x is at most the volatility under Σ.

        Σ is projected on the box, and g moves by the portfolio that best answers it under the user's constraints.
        """
        term, base, count = self.term, master.program, len(self.measure.scale)
        penalty, projected = self._penalty, np.zeros(1)
        columns = np.r_[master.argument_columns, term.column]
        to_x = self.measure.scale[:, None] / self._length * term.argument.matrix[:, columns].toarray()
        weight = price * self._length / term.unit
        hessian = weight / (2 * penalty) * to_x.T @ to_x + 1e-6 * np.eye(len(columns))
        if not self._state.size:
            self._state = np.block([[self.measure.member, np.zeros((count, 1))], [np.zeros(count), 1.0]])

        def portfolio(y: Array) -> Array:
            return self.measure.scale * term.argument.at(y) / self._length

        for _ in range(STEPS):
            master.search.check_time()
            state, q = self._state, base.q.copy()
            q[columns] += weight * (state[-1, :-1] + portfolio(y) / (2 * penalty)) @ to_x
            q[term.column] -= price
            answer = solve_curved(replace(base, q=q), hessian, columns, y, master.search.seconds_left)
            y = answer.y if answer.has_point else y
            inside = np.ones_like(state)
            inside[:-1, :-1] = box.nearest(state[:-1, :-1])
            inside[-1, :-1] = inside[:-1, -1] = state[-1, :-1] + portfolio(y) / (2 * penalty)
            excess = negative_part(2 * inside - state)
            self._state = state + RELAXATION * (inside + excess - state)
            before, projected = projected, 2 * inside - state + excess
        # The Schur complement of the last projection's excess serves as N in the upper bound for this portfolio.
        x, edge, corner = portfolio(y), excess[-1, :-1], excess[-1, -1]
        self.measure.price = 4 * penalty**2 * (corner * excess[:-1, :-1] - np.outer(edge, edge)) / (x @ x or 1.0)
        # Balance the two residuals: how far apart the projections are, and how fast they still drift.
        apart = np.linalg.norm(projected - inside) / np.linalg.norm(inside)
        drift = np.linalg.norm(projected - before) / (np.linalg.norm(excess) or 1.0)
        factor = float(np.clip(np.sqrt(10 * apart / (drift or 1.0)), 0.5, 2)) if self._rounds < 30 else 1.0
        self._state, self._penalty = self._state - excess * (1 - 1 / factor), penalty * factor
        return y, inside[:-1, :-1]

    def _heights(self, x: Array) -> Array:
        return np.array([np.linalg.norm(root @ x) for root in self.roots])

    def _add(self, member: Array) -> None:
        eigenvalues, vectors = np.linalg.eigh(member)
        root = np.asarray(np.linalg.qr((vectors * np.sqrt(eigenvalues.clip(0))).T, mode="r"))
        self.roots.append(root * self.measure.scale)
