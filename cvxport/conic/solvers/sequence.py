"""A short sequence of quadratic programs, for a norm beside other terms, or for limits on broken lines."""

import time
from collections.abc import Iterator
from itertools import takewhile

import numpy as np
from scipy.linalg.lapack import dpstrf

from cvxport.conic.least_squares import LeastSquares
from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.dispatch import QUICK_DAQP_WIDTH
from cvxport.conic.solvers.segments import Segments
from cvxport.data.checks import Array
from cvxport.data.sparse import kept_rows, row_lengths

MOST_ROUNDS = 20
#: Each limit on broken lines is a dense row. With more than this many, an interior-point method is quicker.
MOST_LIMITS = 40
#: A program with more rows or variables than this is not worth looking into.
LARGEST = 12 * QUICK_DAQP_WIDTH
#: This many variables with no curvature cost DAQP less than a second round does.
FEW_FLAT = 3
#: A direction is flat if it has less than this share of the largest curvature.
FLAT = 1e-10
#: The guess of a norm is aimed this share above it, which keeps the multipliers inside their cone.
ABOVE = 1e-9
#: A rate nearer to 1 than this would throw the secant method far off.
STEEPEST = 0.95
#: The norm is proportional to the guess if the secant misses the origin by less than this share of it.
PROPORTIONAL = 1e-2


def solve_in_sequence(program: Program, squares: LeastSquares | None, seconds: float) -> Solution | None:
    """``squares`` is the program's norm, if it has one. None if the program does not suit, or needs no sequence."""
    deadline = time.perf_counter() + seconds
    rest, is_mixed = (program, False) if squares is None else (squares.rest, not squares.is_alone)
    if not rest.is_polyhedral or max(rest.A.shape) > LARGEST:
        return None
    is_curved = row_lengths(rest.P) > 0
    if squares is not None:
        is_curved |= squares.root.any(axis=0)
    is_flat = ~is_curved & (np.bincount(rest.A.indices, minlength=rest.width) > 0)
    if not is_mixed and np.count_nonzero(is_flat) <= FEW_FLAT:
        return None
    segments = Segments(rest, is_curved)
    used, limits = segments.used, np.count_nonzero(segments.is_limit)
    if not (is_mixed or limits) or limits > MOST_LIMITS or not 0 < len(used) <= QUICK_DAQP_WIDTH:
        return None
    P = kept_rows(rest.P, np.bincount(used, minlength=rest.width) > 0).toarray().take(used, 1)
    root = np.empty((0, len(used))) if squares is None else squares.root.take(used, 1)
    if _is_singular((gram := root.T @ root) + P):
        return None
    if squares is None:
        return _settled(segments, P, rest.q, deadline)
    pull = -squares.target @ squares.root
    if is_mixed:
        return _with_norm(segments, squares, P, gram, pull, deadline)
    return squares.restored(_settled(segments, gram, pull, deadline))


def _is_singular(hessian: Array) -> bool:
    """Whether it is flat in more than a few directions, as with fewer scenarios than assets. DAQP then crawls."""
    rank = dpstrf(hessian, tol=FLAT * hessian.diagonal().max())[2]
    return bool(len(hessian) - rank > FEW_FLAT)


def _rounds(deadline: float) -> Iterator[int]:
    return takewhile(lambda _: time.perf_counter() < deadline, range(MOST_ROUNDS))


def _settled(segments: Segments, hessian: Array, q: Array, deadline: float) -> Solution:
    rounds = (segments.round(hessian, q) for _ in _rounds(deadline))
    return next((each for each in rounds if each.status != "inaccurate"), Solution("failed"))


def _with_norm(
    segments: Segments, squares: LeastSquares, P: Array, gram: Array, pull: Array, deadline: float
) -> Solution:
    """Put the square over twice a guess in the norm's place, and mend the guess by the secant method.

    The norm that comes out grows with the guess, at a rate below 1 wherever there is an optimum.
    """
    guess, rate, last = squares.length(np.ones(len(pull))) or 1.0, 0.0, None
    for _ in _rounds(deadline):
        weight = squares.price / guess
        solution = segments.round(P + weight * gram, squares.rest.q + weight * pull)
        if not (solution.has_point and (length := squares.length(solution.y)) > ABOVE * guess):
            break
        if is_settled := solution.status == "optimal":
            if 0 <= guess - length <= 4 * ABOVE * guess:
                return squares.restored(solution, guess)
            if last is not None and last[0] != guess:
                rate = (length - last[1]) / (guess - last[0])
                if length < guess and abs(length - rate * guess) < PROPORTIONAL * length:
                    break  # The norm is heading for zero, as all in cash, where no guess is right.
                rate = min(max(rate, 0.0), STEEPEST)
        last = (guess, length) if is_settled else None
        guess = max(guess + ((1 + ABOVE) * length - guess) / (1 - rate), length / 4)
    return Solution("failed")
