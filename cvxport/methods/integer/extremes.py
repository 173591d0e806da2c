"""Tightening big-M rows by solving for each amount's extreme, which pays where nodes are dear."""

from dataclasses import replace

import numpy as np

from cvxport.data.checks import Array
from cvxport.methods.convex.variations import solve_convex
from cvxport.methods.integer.formulation.big_m import ZERO_AMOUNT
from cvxport.methods.integer.model import INTEGRAL, IntegerModel


def tighten_to_extremes(model: IntegerModel, y: Array, rounds: int = 3) -> None:
    """Shrink the limits of the pieces that the relaxation uses in part, by solving for their
    extremes.

    Only points better than the best so far matter, which makes the limits far tighter than the
    constraints do.
    """
    big_m, program = model.big_m, model.master.program
    if program.P.nnz or model.master.terms or model.search.point is None:
        return
    best = model.search.best.objective / model.master.compiled.scaling.objective
    done = np.zeros(len(big_m.switch), dtype=bool)
    for _ in range(rounds):
        partial = ~done & (big_m.sizes(y) > ZERO_AMOUNT) & (y[big_m.switch] < 1 - INTEGRAL)
        if model.search.done or not partial.any():
            return
        for piece in np.flatnonzero(partial):
            sign = np.sign(big_m.amounts.at(y)[piece])
            better = model.linked.restricted(
                [program.q[None, :]], [np.array([best - program.offset + ZERO_AMOUNT])]
            )
            row, offset = big_m.amounts.matrix[[piece]].toarray()[0], big_m.amounts.offset[piece]
            extreme = -solve_convex(
                model.master, replace(better, q=-sign * row, offset=-sign * offset)
            ).bound
            limits = big_m.up if sign > 0 else big_m.down
            limits[piece] = min(limits[piece], max(extreme, 0) + ZERO_AMOUNT)
        done |= partial
        model.relink()
        root = model.relax(model.low, model.high)
        if not root.has_point:
            return
        model.master.prove(root)
        y = root.y
