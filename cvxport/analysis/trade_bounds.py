"""The tightest bounds that constraints put on each trade (Lobo, section 3.6.3)."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.expressions import ids_in
from cvxport.atoms.per_asset import axis_for
from cvxport.atoms.weights import as_vector, assets_of
from cvxport.compat.variables import reserve_ids
from cvxport.conic.compile.compiled import Guess
from cvxport.data.checks import listing
from cvxport.errors import InputError, SolverError, UnboundedError
from cvxport.methods.convex.variations import solve_convex
from cvxport.methods.master import Master
from cvxport.methods.relaxation import SuspectedUnbounded
from cvxport.methods.search import Search
from cvxport.solving.conflicts.explain import explain
from cvxport.solving.solve import check_problem, solve


def trade_bounds(trades: cp.Expression, constraints: Iterable[cp.Constraint]) -> tuple[Any, Any]:
    """Find the least and the greatest value that the constraints allow for each trade.

    It takes two convex solves per entry. Integer variables in the constraints are relaxed.

    Parameters
    ----------
    trades : Weights or CVXPY vector
        An affine expression.
    constraints : iterable of cvxpy.Constraint
        The limits that the trades must meet.

    Returns
    -------
    low, high : Series or ndarray
        Series if ``trades`` has asset names. The pair is ready to pass as ``bounds`` to
        ``fixed_cost`` or ``cardinality``.

    Raises
    ------
    UnboundedError
        If the constraints leave some trade without a limit.
    InfeasibleError
        If they cannot hold together.

    References
    ----------
    Lobo, M. S. (2000). *Robust and Convex Optimization with Applications in Finance*. PhD thesis,
    Stanford University. Section 3.6.3.

    Examples
    --------
    >>> trades = cp.Variable(2)
    >>> after = np.array([0.3, 0.7]) + trades
    >>> low, high = cx.trade_bounds(trades, [cp.sum(trades) == 0, after >= 0, after <= 0.8])
    >>> low.round(4).tolist(), high.round(4).tolist()
    ([-0.1, -0.5], [0.5, 0.1])
    """
    x = as_vector(trades, "trades")
    if not x.is_affine():
        raise InputError("trades must be an affine expression")
    problem = cp.Problem(cp.Minimize(0), list(constraints))
    check_problem(problem)
    reserve_ids(ids_in(x))
    search = Search(problem)
    search.guess = Guess()  # A limit that is loose for other purposes may be the answer here.
    master = Master(problem, search, [x])
    (matrix, offset), ends = master.watched[0], np.empty((2, x.size))
    for side, sign in enumerate((1.0, -1.0)):
        for entry, row in enumerate(matrix.toarray()):
            size = np.abs(row).max() or 1.0
            name = listing(axis_for(x)[[entry]])
            try:
                solution = solve_convex(master, replace(master.program, q=sign * row / size))
            except SuspectedUnbounded:
                with suppress(UnboundedError):  # A whole solve has the judge rule on it.
                    solve(cp.Problem(cp.Minimize(sign * x[entry]), problem.constraints))
                    raise SolverError(f"no bound could be proven for the trade in {name}") from None
                raise UnboundedError(
                    f"the constraints put no {('lower', 'upper')[side]} limit on the trade in"
                    f" {name}"
                ) from None
            if solution.is_infeasible:
                raise explain(search)
            if solution.bound == -np.inf:
                raise SolverError(
                    f"no bound could be proven for the trade in {name} ({solution.detail})"
                )
            ends[side, entry] = sign * solution.bound * size + offset[entry]
    low, high = np.sort(ends, axis=0)
    return (
        (low, high)
        if assets_of(x) is None
        else (pd.Series(low, assets_of(x)), pd.Series(high, assets_of(x)))
    )
