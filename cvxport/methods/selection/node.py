"""One node in choosing k assets: Newton's method on the perspective relaxation, in small dense matrices.

Minimising Σ dᵢvᵢ²/zᵢ over switches 0 ≤ z ≤ 1 with Σz ≤ k leaves the squared k-support norm of √d·v. Its large
entries count by their squares, and the small ones share the remaining switches, so they count by their sum.
"""

from dataclasses import dataclass
from typing import Any

import daqp
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Program
from cvxport.conic.solvers.daqp import EQUALITY, INFINITY
from cvxport.data.checks import Array
from cvxport.methods.selection.problem import Selection
from cvxport.methods.selection.risk import Risk
from cvxport.methods.shared.subproblem import solve_program
from cvxport.proof.bounds import LAST_PLACE, charges_for
from cvxport.proof.choices import FREE, OFF, ON, Gains

MAX_STEPS = 40
#: How many assets that are not held may enter in one step.
NEWCOMERS = 25
#: A relative difference below this is rounding error.
ROUNDING = 1e-13
#: In scaled units: the shortest step, the least objective to measure a gap against, and the error allowed in a row.
SHORTEST, LEAST_SIZE, ROW_ERROR = 1e-6, 1e-4, 1e-9
#: This share of the curvature, and this much more, keep a step finite.
DAMPING, LEAST_CURVATURE = 1e-7, 1e-9


@dataclass
class Relaxed:
    """What is known of a node. ``v`` holds the pieces, then the other variables."""

    bound: float
    v: Array
    softness: float
    value: float = np.inf
    tangent: Gains | None = None


class NodeSolver:
    def __init__(self, selection: Selection) -> None:
        self.selection, program = selection, selection.program
        self.pieces = len(selection.column)
        terms = selection.master.terms
        used = program.q != 0
        used[np.r_[program.A.indices, program.P.indices, selection.master.argument_columns]] = True
        used[selection.column] = used[[term.column for term in terms]] = False
        others = np.flatnonzero(used)
        columns, size = np.r_[selection.column, others], self.pieces + len(others)
        origin = np.zeros(program.width)
        origin[selection.column] = selection.zero
        signs = np.r_[selection.sign, np.ones(len(others))]
        self.to_y = Affine(sp.csr_array((signs, (columns, np.arange(size))), shape=(program.width, size)), origin)

        lift, general = self.to_y.matrix, np.ones(len(program.b), dtype=bool)
        general[program.bound_rows[0]] = False
        self.A, self.b = (program.A[general] @ lift).toarray(), (program.b - program.A @ origin)[general]
        self.equal = program.rows("zero")[general]
        self.low = np.r_[np.zeros(self.pieces), program.box[0][others]]
        self.high = np.r_[selection.most, program.box[1][others]]

        self._magnitudes, self._ranges = np.abs(self.A), (selection.box[0][others], selection.box[1][others])

        # The separable part leaves P. The two sides of one asset are never held together, so they do not interact.
        self.d = selection.curvature
        separable = np.zeros(program.width)
        separable[selection.column] = self.d
        self.P = (lift.T @ (program.P - sp.diags_array(separable)) @ lift).toarray()
        self.q, self.offset = lift.T @ (program.q + program.P @ origin), program.objective(origin)
        self.risk = Risk(terms, self.to_y)

    def solve(self, state: Array, start: Relaxed, patient: bool = False) -> Relaxed:
        """Step until the node is pruned, or clearly cannot be; if ``patient``, until its own gap is closed."""
        selection, pieces = self.selection, self.pieces
        low, high = self.low.copy(), self.high.copy()
        low[:pieces], high[:pieces] = selection.least * (state == ON), selection.most * (state != OFF)
        room = selection.count - int(np.count_nonzero(state == ON))
        # A held piece needs a switch of at least v / most, and the switches are limited too.
        crowding = np.zeros(len(low))
        np.divide(1, selection.most, out=crowding[:pieces], where=state == FREE)
        A, b, equal = np.vstack([self.A, crowding]), np.r_[self.b, room], np.r_[self.equal, False]

        node = Relaxed(-np.inf, np.clip(start.v, low, high), start.softness)
        v, prices, feasible = node.v, None, False
        for _ in range(MAX_STEPS):
            selection.search.check_time()
            risk = self.risk.at(v, node.softness)
            norm, norm_slope, norm_hessian = self._support_norm(v, state, room)
            plain, slope = self._quadratic(v), self.P @ v + self.q + risk.slope
            if prices is not None:
                tangent = self._tangent(v, plain + risk.cut, slope, prices[:-1])
                if (bound := tangent.bound(state, selection.count)) > node.bound:
                    node.bound, node.tangent = bound, tangent
                if plain + risk.value + norm < node.value:
                    node.v, node.value = v, plain + risk.value + norm
                if self._is_decided(node, patient):
                    break

            slope = slope + norm_slope
            reduced = slope if prices is None else slope + A.T @ prices
            step = self._step(v, slope, reduced, norm_hessian, (A, b, equal), low, high, start.tangent)
            if step is None:
                node.bound = np.inf
                break
            if not step:
                break
            direction, prices = step
            before, length = plain + risk.smooth + norm, 1.0
            while feasible and length > SHORTEST:
                trial = v + length * direction
                after = (
                    self._quadratic(trial)
                    + self.risk.smooth_value(trial, node.softness)
                    + self._support_norm(trial, state, room)[0]
                )
                if after <= before + ROUNDING * abs(before):
                    break
                length /= 3
            # Once the smoothing, and not the distance to its optimum, is what keeps the gap open, sharpen it.
            if feasible and -slope @ direction < (risk.value - risk.cut) / 2:
                node.softness /= 3
            v, feasible = np.clip(v + length * direction, low, high), True
        return node

    def _is_decided(self, node: Relaxed, patient: bool) -> bool:
        cutoff, gap = self.selection.cutoff, node.value - node.bound
        closed = gap <= self.selection.search.tolerance / 20 * max(abs(node.value), LEAST_SIZE)
        return node.bound >= cutoff or closed or (not patient and gap < (cutoff - node.value) / 3 < np.inf)

    def _quadratic(self, v: Array) -> float:
        return float(v @ (self.P @ v) / 2 + self.q @ v + self.offset)

    def _support_norm(self, v: Array, state: Array, room: int) -> tuple[float, Array, tuple[Array, Array]]:
        """Its value and gradient, and its Hessian as (a, u) for diag(a) + uuᵀ."""
        root, own, shared = np.sqrt(self.d), np.zeros(len(v)), np.zeros(len(v))
        small = state == FREE
        if room > 0 and small.any():
            sizes = root * v[: self.pieces] * small
            order = np.argsort(-sizes)[:room]
            rest = sizes.sum() - np.r_[0, np.cumsum(sizes[order])[:-1]]
            fits = sizes[order] * (room - np.arange(len(order))) <= rest * (1 + 10 * ROUNDING)
            large = int(np.argmax(fits)) if fits.any() else len(order)
            small[order[:large]] = False
            shared[: self.pieces] = root * small / np.sqrt(max(room - large, 1))
        own[: self.pieces] = self.d * ~small
        total = shared @ v
        return float(own @ v**2 + total**2) / 2, own * v + total * shared, (own, shared)

    def _tangent(self, v: Array, value: float, slope: Array, prices: Array) -> Gains:
        prices = np.where(self.equal, prices, prices.clip(0))
        reduced = slope + self.A.T @ prices
        constant = value - slope @ v - prices @ self.b
        # The other variables go to the better end of their range.
        terms = np.abs(slope) + np.abs(prices) @ self._magnitudes
        total, rest = float(terms @ np.abs(v)), slice(self.pieces, None)
        charges = (
            charges_for(reduced[rest], terms[rest], total, v[rest], self._ranges) if len(v) > self.pieces else v[:0]
        )
        constant += reduced[rest] @ v[rest] - charges.sum() - LAST_PLACE * (total + abs(value))
        return Gains(constant, self.selection.gains(reduced[: self.pieces]))

    def _step(
        self,
        v: Array,
        slope: Array,
        reduced: Array,
        norm_hessian: tuple[Array, Array],
        rows: tuple[Array, Array, Array],
        low: Array,
        high: Array,
        hint: Gains | None,
    ) -> Any:
        """The Newton direction and the rows' multipliers; None if the node is infeasible, () if DAQP fails."""
        A, b, equal = rows
        moving = (high > low) & ((v > low) | (np.arange(len(v)) >= self.pieces))
        waiting = np.flatnonzero((high > low) & ~moving)
        appeal = -reduced[waiting] if hint is None or reduced is not slope else hint.gains[waiting]
        few = np.r_[np.flatnonzero(moving), waiting[np.argsort(-appeal)[:NEWCOMERS]]]
        room = b - A @ v
        for index in (few, np.flatnonzero(high > low)):
            idle = ~A[:, index].any(axis=1)
            if (np.where(equal, np.abs(room), -room)[idle] > ROW_ERROR).any():
                continue
            prices, direction = np.zeros(len(b)), np.zeros(len(v))
            if not len(index):
                return direction, prices
            own, shared = (part[index] for part in norm_hessian)
            hessian = self.P[np.ix_(index, index)] + np.outer(shared, shared) + self.risk.hessian(index)
            hessian[np.diag_indices(len(index))] += (
                own + DAMPING * (hessian.diagonal().mean() + own.mean()) + LEAST_CURVATURE
            )
            upper = np.minimum(np.r_[(high - v)[index], room[~idle]], INFINITY)
            lower = np.maximum(np.r_[(low - v)[index], np.where(equal, room, -np.inf)[~idle]], -INFINITY)
            kinds = np.r_[np.zeros(len(index)), EQUALITY * equal[~idle]].astype(np.int32)
            matrix = np.ascontiguousarray(A[~idle][:, index])
            answer, _, flag, info = daqp.solve(
                hessian, slope[index], matrix, upper, lower, kinds, primal_tol=ROW_ERROR / 10, iter_limit=5000
            )
            if flag == 1:
                direction[index], prices[~idle] = answer, info["lam"][len(index) :]
                at_zero = direction <= low - v + ROW_ERROR / 100
                direction[at_zero] = (low - v)[at_zero]
                return direction, prices
        # A node is given up for good only on a certificate, not on the word of an ill-conditioned step.
        free = Program(sp.csr_array((len(v), len(v))), np.zeros(len(v)), 0.0, sp.csr_array((0, len(v))), b[:0], ())
        rules = free.restricted([A[equal]], [b[equal]], "zero").restricted([A[~equal]], [b[~equal]])
        return None if solve_program(rules.boxed(np.arange(len(v)), low, high), np.inf).is_infeasible else ()
