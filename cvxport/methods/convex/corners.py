"""An exact finish where the optimum is on a kink of a measure that is otherwise smooth.

For example, EVaR equals the worst loss when its parameter t reaches 0. Newton steps converge slowly
to such a point. Near it the measure is the maximum of a few planes, which a ``Corner`` holds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cvxport.measures.models import Corner, Rows
from cvxport.methods.master import Master
from cvxport.methods.subproblem import judged, solve_program


def try_corners(master: Master, models: Sequence[Rows], corners: Mapping[int, Corner]) -> None:
    """Solve with each corner's planes in place of its term's model; report the point and bound.

    ``corners`` are keyed by the number of their term. Away from the kink their planes may lie above
    the measure, so that program is not a relaxation. The bound comes instead from one valid cut for
    each corner, which is made from the multipliers of its planes.
    """
    # Solve with the planes.
    models = list(models)
    for number, corner in corners.items():
        models[number] = corner.rows
    assembly = master.assemble(models, inline=False)
    solution = solve_program(assembly.program.relaxed(), master.search.seconds_left)
    if not solution.has_point or not solution.z.size:
        return
    master.offer(solution.y)

    # Replace each corner's planes by one cut, whose multiplier is the sum of theirs.
    z = solution.z.copy()
    is_kept = np.ones(len(z), dtype=bool)
    for number, corner in corners.items():
        rows = assembly.cut_rows[number]
        multipliers = np.maximum(z[rows], 0)
        total = multipliers.sum()
        # With no multiplier the term does not affect the bound, so any valid cut will do.
        cut = corner.cut(multipliers / total) if total else master.terms[number].cut(solution.y)
        if cut is None:
            return
        models[number] = Rows.of(cut)
        z[rows.start] = total
        is_kept[rows.start + 1 : rows.stop] = False

    # The master with those cuts is a relaxation, so the multipliers prove a bound there.
    relaxation = master.assemble(models, inline=False).program.relaxed()
    master.prove(judged(relaxation, replace(solution, z=z[is_kept], bound=-np.inf)))
