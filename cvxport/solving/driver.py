"""The outer loop of a solve: run each method, under several scalings, until the gap closes.

A ``Guess`` says how to scale the program. The first guess also *eases* it: very loose limits are
dropped and huge penalties are lowered, since both spoil a solver's accuracy.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import domain_of, has_integers
from cvxport.atoms.readable import describe
from cvxport.conic.compile.compiled import Guess
from cvxport.conic.compile.matrices import Point
from cvxport.errors import (
    CvxportError,
    InfeasibleError,
    LimitError,
    SolverError,
    UnboundedError,
    UnsupportedProblemError,
)
from cvxport.measures.robust.worst_volatility import precision
from cvxport.methods.method import Method, run_method
from cvxport.methods.monolithic import Monolithic
from cvxport.methods.relaxation import SuspectedUnbounded
from cvxport.methods.search import OutOfSteps, Search
from cvxport.methods.subproblem import SUBPROBLEM_GAP_FRACTION
from cvxport.proof.rays import proves_unbounded
from cvxport.proof.tolerances import FEASIBILITY
from cvxport.solving.plan import planned_lazily
from cvxport.solving.root import RootSearch

#: The most times that a method is rerun because its solution shows the variables are badly scaled.
MAX_RESCALINGS = 3
#: An objective value below this, in scaled units, is too small for a solver's absolute tolerances.
#: A retry scales the objective up.
SMALL_OBJECTIVE = 1e-2
#: The largest factor by which a retry scales up a small objective.
MAX_OBJECTIVE_FACTOR = 1e5


def run(search: Search, methods: Sequence[Method] | None = None) -> Search:
    """Run the methods in turn until the gap closes. By default they are those of ``auto``.

    Returns the search with a feasible point in it, proven optimal or not, or else raises.
    """
    # If the objective is a power, first minimise its root, which is better scaled.
    root = RootSearch.under(search) if methods is None else None
    if root is not None:
        with suppress(SolverError):
            run(root)
        root.report_to_parent()
        if _is_finished(search):
            return search

    failure: CvxportError | None = None
    for method in methods or planned_lazily(search):
        search.method = method.name
        steps_before = len(search.history)
        try:
            _run_with_retries(method, search)
        except LimitError as error:
            if search.point is None:
                raise LimitError(f"{error} before any feasible point was found") from None
            search.step()
            return search
        except SolverError as error:
            failure = SolverError(str(error))
        except UnsupportedProblemError as error:
            # A method that the caller named must apply. One that ``auto`` chose is just skipped.
            if methods:
                raise
            failure = failure or error
        # The history gets at least one step for each method, and ends with the present gap.
        if len(search.history) == steps_before or _has_unrecorded_gap(search):
            search.step()
        if _is_finished(search):
            break
    if search.point is None:
        message = f"{search.method} stopped at a point that breaks the constraints"
        raise failure or SolverError(message)
    return search


def _is_finished(search: Search) -> bool:
    """Whether no method has more to add, or time has run out and there is a point to return."""
    is_solved = search.can_prune_root if has_integers(search.problem) else search.proven
    return is_solved or (search.point is not None and not search.seconds_left)


def _has_unrecorded_gap(search: Search) -> bool:
    """Whether the gap has changed since the last step in the history. No gap counts as 0."""
    recorded = search.history[-1].gap or 0.0
    present = search.gap if search.gap < np.inf else 0.0
    return recorded != present


def _run_with_retries(method: Method, search: Search) -> None:
    # For one convex program whose bound may be claimed, try every scaling before giving up.
    is_monolithic = isinstance(method, Monolithic)
    thorough = is_monolithic and not has_integers(search.problem) and not search.doubt
    # Measures whose value is itself an optimisation are evaluated to this gap.
    measure_gap = SUBPROBLEM_GAP_FRACTION * search.tolerance
    with precision(measure_gap, search.deadline, rising=True):
        with_retries(search, partial(run_method, method, search), lambda: search.proven, thorough)


def with_retries(
    search: Search, attempt: Callable[[], None], is_done: Callable[[], bool], thorough: bool = False
) -> None:
    """Repeat the attempt under other scalings until ``is_done``, or no scaling is left to try.

    Once a feasible point is known, a retry needs evidence that the scaling was at fault, unless the
    search is ``thorough``. If the last attempt fails, its error is raised.
    """
    search.guess = Guess(ease=True)
    tried = []
    while True:
        failure: SolverError | None = None
        search.compiled = search.last_y = None
        tried.append(search.guess)
        try:
            search.check_time()
            attempt()
        except SuspectedUnbounded as descent:
            raise_if_unbounded(search, descent)
            failure = descent
        except SolverError as error:
            failure = error
        except InfeasibleError:
            if search.point is None and search.doubt is None:
                raise
            failure = SolverError(
                "a solver finds the problem infeasible, but that could not be proven"
            )
        if not is_done():
            search.offer_snapped()
        if is_done() and (failure is None or search.proven):
            return
        if isinstance(failure, OutOfSteps):
            raise failure
        guess = _next_guess(search, tried, failure, thorough)
        if guess is None:
            if failure is not None:
                raise failure
            return
        search.guess = guess


def _next_guess(
    search: Search, tried: list[Guess], failure: SolverError | None, thorough: bool
) -> Guess | None:
    """The scaling for the next attempt, or None to stop."""
    compiled = search.compiled
    if compiled is None:
        return None
    guess = search.guess
    y = search.last_y
    eased = compiled.relaxed_limits
    rescalings = sum(each.units is not None for each in tried)
    rescaled = guess if y is None else compiled.better_guess(y)
    not_eased = guess._replace(ease=False)
    has_point = search.point is not None
    has_lowered_penalty = eased.penalised.size > 0
    has_zero_objective = has_point and bool(search.best.zero_scale or not search.scale)

    # First, the changes for which the last attempt gives evidence.
    if eased.is_changed and isinstance(failure, SuspectedUnbounded):
        # The dropped limits may be what bounds the problem. Restore them, and scale by them.
        return Guess(source="limits")
    # A point with a zero objective, such as one with no trades, says little about the scaling.
    is_badly_scaled = y is not None and compiled.is_far_off(y) and not has_zero_objective
    if is_badly_scaled and rescalings < MAX_RESCALINGS:
        return rescaled
    if y is not None and eased.is_misleading(compiled.unscaled(y)):
        # A dropped limit is violated, or a lowered penalty is incurred.
        return not_eased if rescalings else rescaled
    if has_lowered_penalty and has_zero_objective and guess.room:
        # Penalised variables were allowed slightly below their lower bounds, which keeps the proven
        # bound below zero. Make those lower bounds exact.
        return guess._replace(room=False)
    if has_point and not thorough:
        return Guess() if eased.is_changed and has_integers(search.problem) else None

    # Then, without such evidence, the first change that applies and has not been tried.
    if has_lowered_penalty and has_zero_objective:
        return not_eased
    if eased.is_changed and has_point and search.dual is None:
        # No multipliers gave a bound. The proof may need the finite range of a dropped limit.
        return Guess()
    if y is not None and not rescalings:
        return rescaled
    if has_lowered_penalty:
        return not_eased
    objective_size = search.scale / compiled.scaling.objective if has_point else 0.0
    if 0 < objective_size < SMALL_OBJECTIVE and all(each.zoom == 1 for each in tried):
        return guess._replace(zoom=1 / max(objective_size, 1 / MAX_OBJECTIVE_FACTOR))
    if eased.is_changed:
        return Guess()
    if all(each.source != "given" for each in tried):
        return Guess(source="given")
    return None


def raise_if_unbounded(search: Search, descent: SuspectedUnbounded) -> None:
    """Raise UnboundedError if one of the suspected rays is verified from a feasible point."""
    problem = search.problem
    start = search.point
    if start is None:
        start = feasible_point(search)
    if start is None or search.doubt:
        return
    if any(proves_unbounded(problem, start, step, FEASIBILITY) for step in descent.steps):
        raise UnboundedError(
            f"the problem is unbounded: the constraints let {describe(problem.objective.expr)}"
            f" {'fall' if search.sign > 0 else 'rise'} without end; limit the positions or the"
            " leverage"
        )


def feasible_point(search: Search) -> Point | None:
    """A point that meets the constraints, found without the objective; None if the solvers fail.

    Raises InfeasibleError if there is none. That is easier to prove without the objective, whose
    own rows add noise to a certificate.
    """
    constraints = [*search.problem.constraints, *domain_of(search.problem.objective)]
    with suppress(SolverError):
        feasibility = cp.Problem(cp.Minimize(0), constraints)
        inner = Search(feasibility)
        inner.started, inner.deadline = search.started, search.deadline
        return run(inner).point
    return None
