"""Nodes as one warm linear program, an outer approximation that gains rows wherever a solution
breaks them.

The rows are scenarios, tangent planes of measures, and cuts on cones. All of them hold in every
node.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from cvxport.conic.solvers.warm_simplex import WarmSimplex
from cvxport.data.checks import Array
from cvxport.data.sparse import padded
from cvxport.measures.measure import Measure, hints_of
from cvxport.measures.models import Rows
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.integer.nodes.afresh import BRIEF, GLANCE, THOROUGH, Nodes, Relaxation
from cvxport.methods.integer.nodes.small_cones import SmallCones, can_split
from cvxport.proof.integer.boxes import BoxJudge

#: A measure with no more pieces than this has a row for each. Past it, the active-set method is
#: quicker.
MOST_PIECES = 3000
#: Tangent planes keep up with Newton's method, or with the active-set method, up to this many
#: assets.
FEW_ASSETS = 25
#: Cuts keep up with an interior-point method up to this many entries in cones and in a quadratic
#: objective.
MOST_CONE_ENTRIES = 40_000
#: Rounds of cuts, by effort.
ROUNDS = {GLANCE: 0, BRIEF: 8, THOROUGH: 60}
#: A brief solve goes on only while this many more rounds like its last would prune the node.
HOPE = 8
#: Cuts are made for errors above this share of the objective, and above what the simplex method
#: allows a row.
CUT_ERROR, ROW_ERROR = 1e-6, 5e-9
#: Scenarios wait outside if there are this many. One in SAMPLE starts inside, and at most BATCH
#: enter in a round.
MANY_ROWS, SAMPLE, BATCH = 100, 8, 60
#: A row that has had no multiplier for this many solves leaves again. A tangent plane of a measure
#: takes many rounds to find again, so where there are those, rows stay longer.
IDLE, IDLE_PLANES = 30, 300


def suits_outer(model: IntegerModel) -> bool:
    program = model.linked
    if not can_split(program):
        return False
    if (
        program.P.nnz + np.diff(program.A.indptr)[program.rows("second-order")].sum()
        > MOST_CONE_ENTRIES
    ):
        return False
    for term in model.master.terms:
        hints = hints_of(term.measure)
        has_faster_method = hints.smooth or (hints.pieces and not has_few_pieces(term.measure))
        if has_faster_method and len(term.argument.offset) > FEW_ASSETS:
            return False
    return True


def has_few_pieces(measure: Measure) -> bool:
    hints = measure.cost_hints()
    return hints.in_memory and hints.conic_cost == "fair" and 0 < hints.pieces <= MOST_PIECES


class OuterNodes(Nodes):
    is_quick = True

    def __init__(self, model: IntegerModel) -> None:
        super().__init__(model)
        terms = model.master.terms
        models = [
            term.measure.complete_model()
            if has_few_pieces(term.measure)
            else Rows.of(term.cut(np.ones(model.linked.width)))
            for term in terms
        ]
        self.cut_terms = [
            (term, term.argument.matrix.T.tocsr())
            for term in terms
            if not has_few_pieces(term.measure)
        ]
        self.cones = SmallCones(model.envelope)
        self.assembly = model.master.assemble(models, self.cones.program, inline=False)
        program = self.program = self.assembly.program
        self.is_accurate = not (self.cut_terms or self.cones.count)
        self.judge, self.simplex = BoxJudge(program), WarmSimplex(program, model.search.check_time)

        is_general = np.ones(len(program.b), dtype=bool)
        is_general[program.bound_rows[0]] = False
        waits = is_general & (np.arange(len(program.b)) >= len(self.cones.program.b))
        for rows in self.assembly.cut_rows:
            waits[rows] = False
        waits &= waits.sum() >= MANY_ROWS
        stays = is_general & ~waits
        self.simplex.add_rows(program.A[stays], program.b[stays], program.rows("zero")[stays])
        self.waiting, self.waiting_limits = program.A[waits], program.b[waits]
        # The solve in which each row last had a multiplier.
        self.last_used = np.full(int(stays.sum()), np.inf)
        self._judged = None
        self._add(self.waiting[::SAMPLE], self.waiting_limits[::SAMPLE])

    def lower_ceiling(self, ceiling: float) -> None:
        self.judge.lower_ceiling(ceiling)

    def solve(self, low: Array, high: Array, effort: int = BRIEF) -> Relaxation:
        cutoff, before, rounds, is_exact = self.model.cutoff, -np.inf, ROUNDS[effort], False
        while True:
            solution = self.simplex.solve(low, high)
            self.solves += 1
            if not solution.has_point:
                return self._without_point(solution.z, low, high, effort)
            y, value = solution.y, float(self.program.q @ solution.y + self.program.offset)
            self.last_used[(solution.z != 0) & (self.last_used < np.inf)] = self.solves
            if value >= cutoff or effort == GLANCE:
                break
            cuts = list(self._scenarios(y))
            is_worthwhile = rounds > 0 and (
                effort == THOROUGH or HOPE * (value - before) > cutoff - value
            )
            if not cuts and (is_worthwhile or self.is_accurate):
                cuts = list(self._cuts(y, max(CUT_ERROR * abs(value), ROW_ERROR)))
                rounds, before, is_exact = rounds - 1, value, not cuts
            if not cuts:
                break
            for matrix, limits in cuts:
                self._add(matrix, limits)
        if effort == GLANCE:
            return Relaxation(-np.inf, value, y, is_exact=False)
        margins = self._current_judge().bound(y, solution.z, low, high)
        self._drop_idle_rows(y)
        return Relaxation(margins.bound, value, y, margins, is_exact)

    def _without_point(
        self, certificate: Array, low: Array, high: Array, effort: int
    ) -> Relaxation:
        if certificate.size and effort == GLANCE:
            return Relaxation(-np.inf, np.inf)
        if certificate.size and self._current_judge().refutes(certificate, low, high):
            return Relaxation(self.judge.ceiling, np.inf)
        relaxation = self.afresh(low, high)
        if relaxation.y.size:  # Too few rows may have left the linear program unbounded.
            y = np.zeros(self.model.envelope.width)
            y[: min(len(y), len(relaxation.y))] = relaxation.y[: len(y)]
            y = self.cones.lifted(y)
            y = np.concatenate([y, np.zeros(self.program.width - len(y))])
            for matrix, limits in [*self._cuts(y, -np.inf), (self.waiting, self.waiting_limits)]:
                self._add(matrix, limits)
        return relaxation

    def _scenarios(self, y: Array) -> Iterator[tuple[Any, Array]]:
        if self.waiting_limits.size:
            excess = self.waiting @ y - self.waiting_limits
            broken = np.flatnonzero(excess > ROW_ERROR)
            if broken.size:
                worst = broken[np.argsort(-excess[broken])[:BATCH]]
                yield self.waiting[worst], self.waiting_limits[worst]

    def _cuts(self, y: Array, error: float) -> Iterator[tuple[Any, Array]]:
        if self.cones.count and (cuts := self.cones.cuts(y, error + ROW_ERROR * self.cones.count)):
            yield padded(cuts[0], len(y)), cuts[1]
        for term, transposed in self.cut_terms:
            cut, row = term.cut(y), np.zeros(len(y))
            row[: transposed.shape[0]] = transposed @ cut.slope / term.unit
            row[term.column] -= 1.0
            limit = -cut.at(term.argument.offset) / term.unit
            if (row @ y - limit) * max(term.price, 1.0) > error and row @ y - limit > min(
                error, ROW_ERROR
            ):
                columns = np.flatnonzero(row)
                yield (
                    sp.csr_array((row[columns], columns, [0, len(columns)]), shape=(1, len(y))),
                    np.array([limit]),
                )

    def _add(self, matrix: Any, limits: Array) -> None:
        self.simplex.add_rows(matrix, limits)
        self.last_used = np.concatenate([self.last_used, np.full(len(limits), self.solves)])

    def _drop_idle_rows(self, y: Array) -> None:
        patience = IDLE_PLANES if self.cut_terms else IDLE
        is_idle = self.last_used < self.solves - patience
        if np.count_nonzero(is_idle) > max(patience / 2, len(is_idle) / 8):
            is_dropped = is_idle & (self.simplex.A @ y < self.simplex.b - ROW_ERROR)
            self.last_used[is_idle] = self.solves
            self.simplex.keep_rows(~is_dropped)
            self.last_used = self.last_used[~is_dropped]

    def _current_judge(self) -> BoxJudge:
        if self._judged is not self.simplex.A:
            self._judged = self.simplex.A
            self.judge.use_rows(self.simplex.A, self.simplex.b, self.simplex.equal)
        return self.judge
