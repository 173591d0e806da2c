"""The tightest bounds that constraints put on each trade (Lobo, section 3.6.3)."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.per_asset import axis_for
from cvxport.atoms.weights import as_vector, assets_of
from cvxport.data.checks import listing
from cvxport.errors import InputError, SolverError, UnboundedError
from cvxport.methods.convex import solve_convex
from cvxport.methods.shared.master import Master
from cvxport.methods.shared.search import Search
from cvxport.solving.conflict import explain
from cvxport.solving.solve import check_problem


def trade_bounds(trades: cp.Expression, constraints: Iterable[cp.Constraint]) -> tuple[Any, Any]:
    """The least and greatest value of each entry under the constraints, ready to pass as ``bounds``.

    It takes two convex solves per entry. Integer variables in the constraints are relaxed.
    """
    x = as_vector(trades, "trades")
    if not x.is_affine():
        raise InputError("trades must be an affine expression")
    problem = cp.Problem(cp.Minimize(0), list(constraints))
    check_problem(problem)
    search = Search(problem)
    master = Master(problem, search, [x])
    (matrix, offset), ends = master.watched[0], np.empty((2, x.size))
    for side, sign in enumerate((1.0, -1.0)):
        for entry, row in enumerate(matrix.toarray()):
            size = np.abs(row).max() or 1.0
            solution = solve_convex(master, replace(master.program, q=sign * row / size))
            if solution.status == "infeasible":
                raise explain(search)
            name = listing(axis_for(x)[[entry]])
            if solution.status == "unbounded":
                raise UnboundedError(f"the constraints put no {('lower', 'upper')[side]} limit on the trade in {name}")
            if solution.bound == -np.inf:
                raise SolverError(f"no bound could be proven for the trade in {name} ({solution.detail})")
            ends[side, entry] = sign * solution.bound * size + offset[entry]
    low, high = np.sort(ends, axis=0)
    return (low, high) if assets_of(x) is None else (pd.Series(low, assets_of(x)), pd.Series(high, assets_of(x)))
