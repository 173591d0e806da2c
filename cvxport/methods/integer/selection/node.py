"""One node in choosing k assets: Newton's method on the perspective relaxation, in small dense
matrices.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Program
from cvxport.conic.solvers.daqp import DenseProgram
from cvxport.data.checks import Array
from cvxport.methods.integer.selection.envelope import Envelope, Piecewise
from cvxport.methods.integer.selection.problem import Selection
from cvxport.methods.integer.selection.risk import Centres, Risk
from cvxport.methods.subproblem import solve_program
from cvxport.proof.bounds import RESIDUAL_OVER_GRADIENT, corrections_for
from cvxport.proof.integer.choices import FREE, OFF, ON, Gains
from cvxport.proof.tolerances import ROUNDING

MAX_STEPS = 40
#: How many assets that are not held may enter in one step.
NEWCOMERS = 25
#: A step may raise the objective by this fraction, which is rounding error.
ALLOWED_RISE = 1e-13
#: In scaled units: the shortest step, the least objective to measure a gap against, and the error
#: allowed in a row.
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
    centres: Centres = ()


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
        self.to_y = Affine(
            sp.csr_array((signs, (columns, np.arange(size))), shape=(program.width, size)), origin
        )

        lift, general = self.to_y.matrix, np.ones(len(program.b), dtype=bool)
        general[program.bound_rows[0]] = False
        self.A, self.b = (
            (program.A[general] @ lift).toarray(),
            (program.b - program.A @ origin)[general],
        )
        self.equal = program.rows("zero")[general]
        self.low = np.r_[np.zeros(self.pieces), program.box[0][others]]
        self.high = np.r_[selection.most, program.box[1][others]]

        self._magnitudes, self._ranges = (
            np.abs(self.A),
            (selection.box[0][others], selection.box[1][others]),
        )

        self._whole = (lift.T @ program.P @ lift).toarray()
        self.q, self.offset = lift.T @ (program.q + program.P @ origin), program.objective(origin)
        self.risk = Risk(terms, self.to_y)
        self.split_diagonal()

    def split_diagonal(self) -> None:
        """The separable part leaves P. The two sides of one asset are never held together, so they
        do not interact.
        """
        selection, own = self.selection, slice(self.pieces)
        same = np.nonzero(selection.column[:, None] == selection.column)
        self.P, self.envelope = self._whole.copy(), Envelope(selection.curvature, selection.least)
        self.P[own, own][same] -= (selection.curvature * selection.sign)[same[0]] * selection.sign[
            same[1]
        ]

    def solve(
        self, state: Array, start: Relaxed, patient: bool = False, prunes: bool = True
    ) -> Relaxed:
        """Step until the node is pruned, or clearly cannot be; if ``patient``, until its own gap is
        closed.
        """
        selection, pieces = self.selection, self.pieces
        low, high = self.low.copy(), self.high.copy()
        low[:pieces], high[:pieces] = (
            selection.least * (state == ON),
            selection.most * (state != OFF),
        )
        room = selection.count - int(np.count_nonzero(state == ON))
        # A held piece needs a switch of at least v / most, and the switches are limited too.
        crowding, is_free = np.zeros(len(low)), state == FREE
        np.divide(1, selection.most, out=crowding[:pieces], where=is_free)
        A, b, equal = np.vstack([self.A, crowding]), np.r_[self.b, room], np.r_[self.equal, False]

        node = Relaxed(-np.inf, np.clip(start.v, low, high), start.softness, centres=start.centres)
        self.risk.centre_on(node.centres)
        v, prices, feasible = node.v, None, False
        for _ in range(MAX_STEPS):
            selection.search.check_time()
            risk = self.risk.at(v, node.softness)
            norm = self.envelope.at(v[:pieces], is_free, room)
            pull = self.P @ v + self.q
            plain, slope = float(v @ (pull + self.q)) / 2 + self.offset, pull + risk.slope
            if prices is not None:
                tangent = self._tangent(v, plain + risk.cut, slope, prices[:-1])
                if (bound := tangent.bound(state, selection.count)) > node.bound:
                    node.bound, node.tangent = bound, tangent
                value = plain + risk.value + norm.value
                if value < node.value:
                    node.v, node.value = v, value
                if self._is_decided(node, patient, selection.cutoff if prunes else np.inf):
                    break

            reduced = slope.copy() if prices is None else slope + A.T @ prices
            reduced[:pieces] += norm.slope
            step = self._step(v, slope, reduced, norm, (A, b, equal), low, high)
            if step is None:
                node.bound = np.inf
                break
            if not step:
                break
            direction, prices, promise = step
            before, length = plain + risk.smooth + norm.value, 1.0
            while feasible and length > SHORTEST:
                trial = v + length * direction
                after = (
                    self._quadratic(trial)
                    + self.risk.smooth_value(trial, node.softness)
                    + self.envelope.at(trial[:pieces], is_free, room).value
                )
                if after <= before + ALLOWED_RISE * abs(before):
                    break
                length /= 3
            # Once the smoothing, and not the distance to its optimum, is what keeps the gap open,
            # sharpen it.
            if feasible and promise < (risk.value - risk.cut) / 2:
                node.centres = self.risk.recentred()
                self.risk.centre_on(node.centres)
                if any(centre is None for centre in node.centres):
                    node.softness /= 3
            v, feasible = np.minimum(np.maximum(v + length * direction, low), high), True
        return node

    def _is_decided(self, node: Relaxed, patient: bool, cutoff: float) -> bool:
        gap = node.value - node.bound
        closed = gap <= self.selection.search.tolerance / 20 * max(abs(node.value), LEAST_SIZE)
        return (
            node.bound >= cutoff
            or closed
            or (not patient and gap < (cutoff - node.value) / 3 < np.inf)
        )

    def _quadratic(self, v: Array) -> float:
        return float(v @ (self.P @ v) / 2 + self.q @ v + self.offset)

    def _tangent(self, v: Array, value: float, slope: Array, prices: Array) -> Gains:
        prices = np.where(self.equal, prices, prices.clip(0))
        reduced = slope + self.A.T @ prices
        constant = value - slope @ v - prices @ self.b
        # The other variables go to the better end of their range.
        terms = np.abs(slope) + np.abs(prices) @ self._magnitudes
        total, rest = float(terms @ np.abs(v)), slice(self.pieces, None)
        corrections = (
            corrections_for(
                reduced[rest],
                terms[rest],
                total,
                v[rest],
                self._ranges,
                RESIDUAL_OVER_GRADIENT * np.abs(slope).max(),
            )
            if len(v) > self.pieces
            else v[:0]
        )
        constant += reduced[rest] @ v[rest] - corrections.sum() - ROUNDING * (total + abs(value))
        return Gains(constant, self.selection.gains(reduced[: self.pieces]))

    def _step(
        self,
        v: Array,
        slope: Array,
        reduced: Array,
        norm: Piecewise,
        rows: tuple[Array, Array, Array],
        low: Array,
        high: Array,
    ) -> Any:
        """The Newton direction, the rows' multipliers and the fall that it promises.

        It is None if the node is infeasible, and () if DAQP fails.
        """
        A, b, equal = rows
        moving = (high > low) & ((v > low) | (np.arange(len(v)) >= self.pieces))
        waiting = np.flatnonzero((high > low) & ~moving)
        best = np.argsort(reduced[waiting])[:NEWCOMERS]
        room = b - A @ v
        for index in (
            np.concatenate([np.flatnonzero(moving), waiting[best]]),
            np.flatnonzero(high > low),
        ):
            self.selection.search.check_time()
            moves = norm.moves(index, v, low, high)
            columns, size = index[moves.owner], len(moves.owner)
            hessian = (
                self.P.take(columns, axis=0).take(columns, axis=1)
                + moves.shared[:, None] * moves.shared
            )
            if self.risk.parts:
                hessian += (
                    self.risk.hessian(index).take(moves.owner, axis=0).take(moves.owner, axis=1)
                )
            typical = (hessian.trace() + moves.own.sum()) / max(size, 1)
            hessian.flat[:: size + 1] += moves.own + DAMPING * typical + LEAST_CURVATURE
            gradient = slope[columns] + moves.slope
            step = DenseProgram(
                hessian,
                costs=gradient,
                rows=A.take(columns, axis=1),
                lower=np.where(equal, room, -np.inf),
                upper=room,
                low=moves.down,
                high=moves.up,
            ).solve()
            if step is not None:
                direction = np.bincount(columns, step.x, len(v)).astype(float)
                at_zero = direction <= low - v + ROW_ERROR / 100
                direction[at_zero] = (low - v)[at_zero]
                return direction, step.row_multipliers, float(-gradient @ step.x)
        # A node is given up for good only on a certificate, not on the word of an ill-conditioned
        # step.
        free = Program(
            sp.csr_array((len(v), len(v))),
            np.zeros(len(v)),
            0.0,
            sp.csr_array((0, len(v))),
            b[:0],
            (),
        )
        rules = free.restricted([A[equal]], [b[equal]], "zero").restricted([A[~equal]], [b[~equal]])
        return (
            None
            if solve_program(rules.boxed(np.arange(len(v)), low, high), np.inf).is_infeasible
            else ()
        )
