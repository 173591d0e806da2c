"""The best ratio in one solve, by the change of variables of Charnes and Cooper (1962).

With y = t · x for a scale t ≥ 0, every constraint on x is a cone in (y, t), and a measure that
scales with its argument is the same measure of y. Fixing the reward of y then makes its risk the
inverse of the ratio.
"""

from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Affine, Cones, Solution
from cvxport.data.checks import Array
from cvxport.data.sparse import beside, padded, selector
from cvxport.methods.master import Master
from cvxport.methods.search import Search
from cvxport.proof.ledger import inverse_ratio_bound
from cvxport.proof.points import verify

#: In scaled units, t is about 1. Outside this range the ratio is approached only with huge
#: positions, or with none.
LEAST_SCALE, MODEST_SCALE, MOST_SCALE = 1e-4, 0.1, 1e4
#: A scale below this is rounding error.
TINY_SCALE = 1e-12
#: In scaled units, a risk below this is rounding error, and so is the ratio that it would give.
NO_RISK = 1e-7
#: An asset is taken for riskless if it adds less than this share of what the riskiest does.
RISKLESS = 1e-7


def least_risk_at_level(
    reward: cp.Expression, risk: cp.Expression, constraints: Sequence[cp.Constraint]
) -> tuple[cp.Problem, cp.Variable]:
    """The problem that ``RatioMaster`` takes, and its variable for the level of the reward."""
    level, rows = cp.Variable(name="level"), [*constraints]
    if risk.has_quadratic_term():  # Only a linear objective keeps its form.
        rows.append((ceiling := cp.Variable()) >= risk)
        risk = ceiling
    return cp.Problem(cp.Minimize(risk), [*rows, reward >= level]), level


class RatioMaster(Master):
    """A master in (y, t), which reports x = y / t and bounds on the ratio to a search that
    maximises the ratio.
    """

    def __init__(self, posed: cp.Problem, level: cp.Variable, search: Search) -> None:
        super().__init__(posed, search, [level])
        program, ((matrix, _),) = self.program, self.watched
        self.scale, self.reward, self._last = (
            program.width,
            float(matrix.data[0]),
            np.ones(program.width + 1),
        )
        self._is_relaxation, self._far = True, self._last
        width = program.width + 1
        P, q = padded(program.P, width, width), np.concatenate([program.q, [program.offset]])
        wider = replace(
            program,
            P=P,
            q=q,
            offset=0.0,
            A=_beside(program.A, -program.b),
            b=np.zeros(len(program.b)),
        )
        # t ≥ 0, and level = 1.
        rows = selector(np.array([self.scale, *matrix.indices]), width, np.array([-1.0, 1.0]))
        self.program = wider.in_cones(
            [rows], [np.array([0.0, 1.0])], [Cones("nonnegative", 1), Cones("zero", 1)]
        )
        self.terms = [
            replace(term, argument=Affine(_beside(*term.argument), 0 * term.argument.offset))
            for term in self.terms
        ]

    @property
    def cutoff(self) -> float:
        best = -self.search.cutoff
        return self.reward / (best * self.compiled.scaling.objective) if best > 0 else np.inf

    def offer(self, y: Array) -> bool:
        self._last = y
        return bool(y[self.scale] < MOST_SCALE) and super().offer(
            y / (y[self.scale] if y[self.scale] > LEAST_SCALE else 1.0)
        )

    def limit_size(self) -> bool:
        """If the last answer had positions without end, rule those out, and tell so. It then proves
        nothing.
        """
        if self._last[self.scale] > LEAST_SCALE:
            return False
        self.program = self.program.boxed(
            np.array([self.scale]), np.full(1, MODEST_SCALE), np.full(1, np.inf)
        )
        self._is_relaxation, self._far = False, self._last
        return True

    def offer_far_peak(self) -> None:
        """Offer the answer that was ruled out, unless the ratio still rises beyond it, as seen from
        the last one.
        """
        if self._far[self.scale] > TINY_SCALE and self._last[self.scale] > LEAST_SCALE:
            near, far = (y / y[self.scale] for y in (self._last, self._far))
            here, beyond = (
                verify(self.search.problem, self.compiled.point(x)) for x in (far, 2 * far - near)
            )
            if here.objective <= beyond.objective:
                super().offer(far)

    def is_fully_at_risk(self) -> bool:
        """Whether a budget plainly keeps every portfolio at risk, so that the best has only one
        size.
        """
        program, at_risk = self.compiled.program, np.zeros(self.program.width)
        sizes, in_cones = abs(program.A), np.zeros(len(program.b), dtype=bool)
        for _, rows in program.runs():  # The cones of the risk, and not those of a limit.
            in_cones[rows] = (sizes @ np.abs(program.q))[rows[:, :1]] > 0
        if program.b[in_cones].any() or any(
            self.scale in term.argument.matrix.indices for term in self.terms
        ):
            return False
        at_risk[: program.width] = in_cones @ sizes
        for term in self.terms:
            # A cut may rest on one scenario, in which a risky asset happens to return zero.
            for y in (self._last, -self._last):
                at_risk += np.abs(term.cut(y).slope @ term.argument.matrix) / term.unit
        is_riskless = at_risk[: program.width] <= RISKLESS * at_risk.max()
        is_budget = (program.rows("zero") & (program.b != 0)) | (program.b < 0)
        return bool((is_budget & (sizes @ is_riskless == 0)).any())

    def prove(self, solution: Solution) -> None:
        if self._is_relaxation and solution.bound > NO_RISK:
            self.search.raise_bound(
                -inverse_ratio_bound(self.reward, solution.bound * self.compiled.scaling.objective)
            )


def _beside(matrix: sp.csr_array, column: Array) -> sp.csr_array:
    return beside(matrix, column[:, None], matrix.shape[1])
