"""Running methods on a problem, and each of them in better units, until the judge is satisfied."""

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
from cvxport.methods.relaxation import EndlessDescent
from cvxport.methods.search import OutOfSteps, Search
from cvxport.proof.rays import proves_unbounded
from cvxport.proof.tolerances import FEASIBILITY
from cvxport.solving.plan import plan
from cvxport.solving.root import RootSearch

#: A method is run again at most this many times because a rough solution shows its units to be
#: wrong.
MOST_RESCALINGS = 3
#: In scaled units, an objective below this is lost in a solver's tolerances, and is magnified by up
#: to MOST_ZOOM.
FAINT, MOST_ZOOM = 1e-2, 1e5


def run(search: Search, methods: Sequence[Method] | None = None) -> Search:
    """Leave a feasible point in ``search``, or raise. Without ``methods``, choose them."""
    failure: CvxportError | None = None
    if methods is None and (root := RootSearch.under(search)) is not None:
        with suppress(SolverError):
            run(root)
        root.hand_over()
        if search.proven or (search.point is not None and not search.seconds_left):
            return search
    for method in methods or plan(search):
        search.method, before = method.name, len(search.history)
        try:
            with precision(search.tolerance / 4, search.deadline, rising=True):
                is_one_solve = isinstance(method, Monolithic) and not (
                    has_integers(search.problem) or search.doubt
                )
                with_retries(
                    search, partial(run_method, method, search), lambda: search.proven, is_one_solve
                )
        except LimitError as error:
            if search.point is None:
                raise LimitError(f"{error} before any feasible point was found") from None
            search.step()
            return search
        except SolverError as error:
            failure = SolverError(str(error))
        # A fall-back may not fit; what came before it still stands.
        except UnsupportedProblemError as error:
            if methods:
                raise
            failure = failure or error
        if len(search.history) == before or (search.history[-1].gap or 0.0) != (
            search.gap if search.gap < np.inf else 0.0
        ):
            search.step()
        if search.proven or (search.point is not None and not search.seconds_left):
            break
    if search.point is None:
        raise failure or SolverError(
            f"{search.method} stopped at a point that breaks the constraints"
        )
    return search


def with_retries(
    search: Search, attempt: Callable[[], None], is_done: Callable[[], bool], thorough: bool = False
) -> None:
    """Make the attempt under one guess of the units after another, while there is reason to doubt
    them.

    A ``thorough`` search does not wait for a reason. If the last attempt fails, its error is
    raised.
    """
    search.guess, tried = Guess(ease=True), []
    while True:
        failure: SolverError | None = None
        search.compiled = search.rough = None
        tried.append(search.guess)
        try:
            search.check_time()
            attempt()
        except EndlessDescent as descent:
            rule_on(search, descent)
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
        guess = (
            None
            if isinstance(failure, OutOfSteps)
            else _next_guess(search, tried, failure, thorough)
        )
        if guess is None:
            if failure is not None:
                raise failure
            return
        search.guess = guess


def _next_guess(
    search: Search, tried: list[Guess], failure: SolverError | None, thorough: bool
) -> Guess | None:
    """First what the last attempt gives a reason for. Then, if the search persists, whatever has
    not been tried.
    """
    compiled, guess, rough = search.compiled, search.guess, search.rough
    if compiled is None:
        return None
    eased, rescalings = compiled.eased, sum(each.units is not None for each in tried)
    better, is_far = (
        (guess, False)
        if rough is None
        else (compiled.better_guess(rough), compiled.is_far_off(rough))
    )
    is_zero = search.point is not None and (
        search.best.zero_scale or not search.scale
    )  # Doing nothing says little about the units.
    if eased.is_changed and isinstance(failure, EndlessDescent):  # So the limits are what stops it.
        return Guess(source="limits")
    if is_far and not is_zero and rescalings < MOST_RESCALINGS:
        return better
    if rough is not None and eased.is_misleading(compiled.unscaled(rough)):
        return guess._replace(ease=False) if rescalings else better
    # That room alone keeps the bound below zero.
    if eased.penalised.size and is_zero and guess.room:
        return guess._replace(room=False)
    if not thorough and search.point is not None:
        return Guess() if eased.is_changed and has_integers(search.problem) else None

    size = search.scale / compiled.scaling.objective if search.point is not None else 0.0
    candidates = [
        (eased.penalised.size and is_zero, guess._replace(ease=False)),
        # A range may be wanted.
        (eased.is_changed and search.dual is None and search.point is not None, Guess()),
        (rough is not None and not rescalings, better),
        (eased.penalised.size, guess._replace(ease=False)),
        (
            0 < size < FAINT and all(each.zoom == 1 for each in tried),
            guess._replace(zoom=1 / max(size, 1 / MOST_ZOOM)),
        ),
        (eased.is_changed, Guess()),
        (all(each.source != "given" for each in tried), Guess(source="given")),
    ]
    return next((candidate for applies, candidate in candidates if applies), None)


def rule_on(search: Search, descent: EndlessDescent) -> None:
    """Raise UnboundedError if the judge agrees. A direction means nothing unless there is a point
    to start from.
    """
    problem, start = search.problem, search.point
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
    """Solve the constraints alone. Raises InfeasibleError if they clash, and gives None if the
    solvers fail.

    That is easier to prove than with the objective, whose own rows leave noise in a certificate.
    """
    constraints = [*search.problem.constraints, *domain_of(search.problem.objective)]
    with suppress(SolverError):
        return run(
            Search(cp.Problem(cp.Minimize(0), constraints), time_limit=search.seconds_left)
        ).point
    return None
