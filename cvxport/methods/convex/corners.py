"""Finishing exactly where the optimum sits on a kink of a measure that is otherwise smooth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cvxport.measures.models import Corner, Rows
from cvxport.methods.master import Master
from cvxport.methods.subproblem import judged, solve_program


def try_corners(master: Master, models: Sequence[Rows], corners: Mapping[int, Corner]) -> None:
    """Solve with the planes of these corners, by the number of their term, in place of those terms'
    models.

    That is no relaxation. But the planes' multipliers may give true cuts, which prove the same
    bound.
    """
    seconds, models = master.search.seconds_left, list(models)
    assembly = master.assemble(
        [corners[k].rows if k in corners else rows for k, rows in enumerate(models)], inline=False
    )
    solution = solve_program(assembly.program.relaxed(), seconds)
    if not solution.has_point or not solution.z.size:
        return
    master.offer(solution.y)
    z, kept = solution.z.copy(), np.ones(len(solution.z), dtype=bool)
    for number, corner in corners.items():
        rows = assembly.cut_rows[number]
        weights = np.maximum(z[rows], 0)
        # With no weight on it, the term plays no part, and any cut will do.
        term = master.terms[number]
        cut = corner.cut(weights / weights.sum()) if weights.any() else term.cut(solution.y)
        if cut is None:
            return
        models[number], z[rows.start], kept[rows.start + 1 : rows.stop] = (
            Rows.of(cut),
            weights.sum(),
            False,
        )
    relaxation = master.assemble(models, inline=False).program.relaxed()
    master.prove(judged(relaxation, replace(solution, z=z[kept], bound=-np.inf)))
