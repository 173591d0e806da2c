"""Our own interior-point solver, for programs whose dense block makes a sparse solver slow.

This module prepares the program, picks a Newton system and decides when to stop. The steps
themselves are in ``interior.mehrotra``.
"""

import time
from functools import partial
from itertools import islice

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.entropies import Entropies
from cvxport.conic.reductions.logarithms import Logarithms
from cvxport.conic.reductions.powers import Powers
from cvxport.conic.reductions.reduction import Reduction
from cvxport.conic.solvers.cost import (
    STEP_OVERHEAD,
    affordable_order,
    cone_heads,
    our_step,
    sparse_step,
)
from cvxport.conic.solvers.interior.block_system import BlockSystem
from cvxport.conic.solvers.interior.cones import EntropyTerms, PowerTerms
from cvxport.conic.solvers.interior.mehrotra import Hessian, Iterate, Mehrotra, RowTerms
from cvxport.conic.solvers.interior.newton_system import MAX_SPARSE_ENTRIES, NewtonSystem, TooLarge
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths, row_numbers

#: A program has a dense block if its long rows hold at least this many entries. With fewer, a pass
#: over them takes less time than NumPy's overhead.
DENSE_ENTRIES = 2500
#: The most second-order and entropic cones. Each costs a pass of Python code in every step.
MAX_CONES = 32
#: The most rows that the dense matrix of a Newton step may have.
MAX_ORDER = 4000
#: A dense matrix of up to this many rows is factored in about a millisecond, and is never refused.
ALWAYS_AFFORDABLE_ORDER = 400
#: On the cones of logarithms, entropies and powers, Clarabel takes about this many times as many
#: steps as we take on the terms themselves, counting the repair that its multipliers then need.
CLARABEL_STEPS_ON_TERMS = 2

#: The default target for the error of an iterate: the larger of its relative duality gap and its
#: largest residual.
ACCURATE = 1e-9
#: An error of this many times the target is accepted once a step gains less than one digit.
SLOW_PROGRESS_FACTOR = 30
#: If the solver stalls, its best iterate is still returned if the error is below this.
USABLE_ERROR = 1e-6
#: The solver has stalled after more than this many steps in which the error did not halve.
MAX_STALLED_STEPS = 15
#: Below this error, a single step that does not halve it counts as a stall.
NEARLY_CONVERGED_ERROR = 1e-8
#: The limit on interior-point iterations.
MAX_STEPS = 120
#: An error above this means that the iterates diverge, as they do if there is no optimum.
DIVERGED_ERROR = 1e10
#: The iterates also diverge if a scaled variable exceeds this after ``DIVERGING_STEPS`` stalled
#: steps.
DIVERGED_VARIABLE = 1e5
#: After this many steps in which the error did not halve, a huge variable means divergence.
DIVERGING_STEPS = 4


def has_dense_block(program: Program) -> bool:
    """Whether the long rows of A and P have so many entries that a pass over them takes time."""
    lengths = np.concatenate([np.diff(program.A.indptr), np.diff(program.P.indptr)])
    return bool(lengths[lengths > MAX_SPARSE_ENTRIES].sum() >= DENSE_ENTRIES)


def has_few_cones(program: Program) -> bool:
    """Whether, besides linear rows, there are only a few second-order and entropic cones."""
    nonlinear = [run for run in program.cones if run.kind not in ("zero", "nonnegative")]
    if any(run.kind not in ("second-order", "entropic") for run in nonlinear):
        return False
    return sum(run.count for run in nonlinear) <= MAX_CONES


class SmoothForm:
    """A program with its logarithms, entropies and 3/2 powers as terms on rows, not as cones."""

    def __init__(self, original: Program) -> None:
        self.original = self.program = original
        self.log_weights: Array | None = None
        self.terms: list[RowTerms] = []
        self._reductions: list[Reduction] = []
        if (logarithms := Logarithms.of(original)) is not None:
            self._apply(logarithms)
            self.log_weights = logarithms.floors
        if (entropies := Entropies.of(self.program)) is not None:
            self._apply(entropies)
            start = partial(EntropyTerms, weights=entropies.weights, c=entropies.references)
            self.terms.append(RowTerms(self._last_rows(len(entropies.weights)), start))
        if (powers := Powers.of(self.program)) is not None:
            self._apply(powers)
            weights = powers.weights[powers.weights > 0]
            rows = self._last_rows(len(weights))
            self.terms.append(RowTerms(rows, partial(PowerTerms, weights=weights)))

    def _apply(self, reduction: Logarithms | Entropies | Powers) -> None:
        """Take the reduction's program, which has the rows ``kept`` and then new ones."""
        self._reductions.append(reduction)
        self.program = reduction.program
        numbers = reduction.kept.cumsum() - 1
        self.terms = [each._replace(rows=numbers[each.rows]) for each in self.terms]
        if self.log_weights is not None:
            kept = self.log_weights[reduction.kept]
            self.log_weights = np.pad(kept, (0, len(self.program.b) - len(kept)))

    def _last_rows(self, count: int) -> Array:
        return np.arange(len(self.program.b) - count, len(self.program.b))

    def undo(self, solution: Solution) -> Solution:
        for reduction in reversed(self._reductions):
            solution = reduction.undo(solution)
        return solution

    def sparse_step(self, hessian_columns: Array | None) -> float:
        """Clarabel's time on the original program, for each step of ours."""
        steps = CLARABEL_STEPS_ON_TERMS if self._reductions else 1
        hessian_order = 0 if hessian_columns is None else len(hessian_columns)
        return steps * sparse_step(self.original, hessian_order)

    def is_quicker(self, hessian_columns: Array | None = None) -> bool:
        """Whether this solver takes the program, and is estimated to be quicker than Clarabel.

        A dense Hessian is to be added to P on the ``hessian_columns``.
        """
        if not has_few_cones(self.program):
            return False
        theirs = self.sparse_step(hessian_columns)
        if theirs < STEP_OVERHEAD:  # This spares a small program the time of the full estimate.
            return False
        return our_step(self.program, hessian_columns).nanoseconds < theirs


def solve_dense(
    program: Program,
    seconds: float,
    added: tuple[Array, Array] | None = None,
    accuracy: float = ACCURATE,
) -> Solution:
    """Solve a program without integers. ``added`` is a Hessian to add to P, and its columns.

    The program may have linear rows, a few second-order or entropic cones, and logarithms,
    entropies and 3/2 powers in the objective. The status is "failed" for any other program; for one
    whose dense matrix would take longer to factor than a step of Clarabel; and for one with no
    optimum, since this solver gives no certificates of infeasibility or unboundedness.
    """
    form = SmoothForm(program)
    if not has_few_cones(form.program):
        return Solution("failed", detail="the interior-point solver does not take these cones")
    try:
        hessian, system = _newton_system(form, added)
    except TooLarge:
        detail = "the interior-point solver's dense system would be too large"
        return Solution("failed", detail=detail)
    method = Mehrotra(form.program, hessian, system, form.log_weights, form.terms)
    # If there is no optimum the iterates diverge and overflow, which is not worth a warning.
    with np.errstate(all="ignore"):
        return form.undo(_iterate(method, time.perf_counter() + seconds, accuracy))


def _newton_system(
    form: SmoothForm, added: tuple[Array, Array] | None
) -> tuple[Hessian, NewtonSystem | BlockSystem]:
    """The quicker of our two Newton systems, and the Hessian in the form that it takes."""
    program = form.program
    columns = None if added is None else added[1]
    affordable = affordable_order(form.sparse_step(columns))
    max_order = min(max(affordable, ALWAYS_AFFORDABLE_ORDER), MAX_ORDER)
    blocks = our_step(program, columns).blocks
    if blocks is not None:
        if max(np.count_nonzero(blocks.is_coupling), blocks.sizes.max(initial=0)) > max_order:
            raise TooLarge
        return _sparse_hessian(program), BlockSystem(program.A, program.P, blocks)
    hessian = _dense_hessian(program, added, max_order)
    heads = cone_heads(program)
    return hessian, NewtonSystem(program.A, program.rows("zero"), hessian.columns, heads, max_order)


def _iterate(method: Mehrotra, deadline: float, accuracy: float) -> Solution:
    """Take steps until they converge, stall, diverge or time out. Return the best iterate."""
    best = None
    least_error = np.inf
    error_at_last_halving = np.inf
    stalled_steps = 0
    is_late = False
    try:
        for point in islice(method.iterates(), MAX_STEPS):
            # Record the progress.
            error = _error(point)
            # Near the end a step usually gains several digits, but on a degenerate program only
            # half of one. There a looser target saves many steps.
            target = accuracy * (SLOW_PROGRESS_FACTOR if error > least_error / 10 else 1)
            if error < least_error:
                best = point.y, point.z
                least_error = error
            if error < error_at_last_halving / 2:
                error_at_last_halving = error
                stalled_steps = 0
            else:
                stalled_steps += 1

            # Test for stopping.
            is_stuck = stalled_steps >= DIVERGING_STEPS and least_error > USABLE_ERROR
            if is_stuck and np.abs(point.y).max() > DIVERGED_VARIABLE:
                detail = "the interior-point solver's iterates ran away"
                return Solution("failed", detail=detail, shortfall="diverged")
            is_late = time.perf_counter() > deadline
            allowed = MAX_STALLED_STEPS if least_error > NEARLY_CONVERGED_ERROR else 0
            if error < target or stalled_steps > allowed or is_late or not error < DIVERGED_ERROR:
                break
        if best is not None and least_error < USABLE_ERROR:
            best = method.polished(*best)
    except np.linalg.LinAlgError:
        pass
    if best is None or not (least_error < USABLE_ERROR or is_late):
        return Solution("failed", detail="the interior-point solver did not converge")
    if least_error < SLOW_PROGRESS_FACTOR * ACCURATE:
        return Solution("optimal", *best)
    return Solution("limit" if is_late else "inaccurate", *best)


def _error(point: Iterate) -> float:
    return float(np.maximum(point.gap, point.infeasibility))


def _sparse_hessian(program: Program) -> Hessian:
    """P, as a diagonal and a sparse block of the columns that interact."""
    in_block = row_lengths(program.P) > 1
    columns = np.flatnonzero(in_block)
    return Hessian(columns, program.P[columns][:, columns], program.P.diagonal() * ~in_block)


def _dense_hessian(program: Program, added: tuple[Array, Array] | None, max_order: int) -> Hessian:
    """P plus ``added``, as a diagonal and a dense block of the columns that interact."""
    P = program.P
    rows = row_numbers(P)
    is_dense = np.bincount(rows, rows != P.indices, program.width) > 0
    if added is not None:
        is_dense[added[1]] = True
    columns = np.flatnonzero(is_dense)
    if len(columns) > max_order:
        raise TooLarge
    place = is_dense.cumsum() - 1
    in_block = is_dense[rows]
    dense = np.zeros((len(columns),) * 2)
    dense[place[rows[in_block]], place[P.indices[in_block]]] = P.data[in_block]
    if added is not None:
        dense[np.ix_(place[added[1]], place[added[1]])] += added[0]
    diagonal = np.bincount(rows[~in_block], P.data[~in_block], program.width).astype(float)
    return Hessian(columns, dense, diagonal)
