"""Solving a problem again after its parameters have changed, in the same compiled master and from a
warm start.
"""

import zlib
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.atoms.expressions import has_integers
from cvxport.conic.compile.direct.affine import Unfamiliar
from cvxport.errors import InfeasibleError, LimitError, Mistranslation, SolverError
from cvxport.methods.relaxation import EndlessDescent
from cvxport.methods.search import Search
from cvxport.solving.driver import rule_on
from cvxport.solving.series import Series


class _Kept(NamedTuple):
    """It must not refer to the problem, which could then never be freed."""

    series: Series
    # Of the constants that it was compiled from, which the user may change in place.
    fingerprint: list[int]


_kept: WeakKeyDictionary[cp.Problem, _Kept] = WeakKeyDictionary()


def solved_warm(search: Search) -> bool:
    """Try a convex problem with parameters in the master that is kept for it. Tell whether that
    proved an answer.

    If it did not, the master is dropped, and the ordinary search takes over from whatever was
    found. A proof that there is no optimum is raised.
    """
    problem = search.problem
    if not problem.parameters() or search.parametric or has_integers(problem):
        return False
    # Both depend on the parameters' present values.
    if search.doubt or search.simplified is not problem:
        return False
    # Another thread that solves the same problem meanwhile makes its own.
    kept = _kept.pop(problem, None)
    try:
        kept = _renewed(kept, search) or _Kept(Series(search), _fingerprint(problem))
        if not kept.series.is_usable:
            return False
        kept.series.solve(search)
    except InfeasibleError:
        if search.point is None:
            raise
    except EndlessDescent as descent:
        with suppress(LimitError):
            rule_on(search, descent)
    except (SolverError, LimitError):
        pass
    if kept is None or not search.done:
        return False
    kept.series.master.set_aside()
    _kept[problem] = kept
    return True


def _renewed(kept: _Kept | None, search: Search) -> _Kept | None:
    if kept is None or kept.fingerprint != _fingerprint(search.problem):
        return None
    try:
        kept.series.renew(search)
    except (Unfamiliar, Mistranslation):
        return None
    return kept


def _fingerprint(problem: cp.Problem) -> list[int]:
    """A checksum of each constant, and of each array in a variable's bounds."""
    values = [constant.value for constant in problem.constants()]
    for variable in problem.variables():
        values += [side for side in variable.bounds or () if not isinstance(side, cp.Expression)]
    arrays: list[Any] = []
    for value in values:
        arrays += sp.find(value) if sp.issparse(value) else [value]
    return [zlib.crc32(np.ravel(array, order="K").data) for array in arrays]
