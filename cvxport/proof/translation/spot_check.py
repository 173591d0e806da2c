"""Comparing a compiled program with the expressions that it came from, before any method may use
it.

Points are judged by the user's problem, but bounds are proven on the program. A program that is too
tight would give a feasible point and a matching bound, and so a wrong "optimal". Two affine or
quadratic functions that agree at a pseudo-random point are almost surely the same function, so one
such point tests every coefficient at once.

It tests coefficients and constants. The rule that turns an atom into cones, the kind of each cone,
and which variables are integers are taken on trust.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.conic.translation import Translation
from cvxport.data.checks import Array, read_only
from cvxport.errors import Mistranslation
from cvxport.proof.tolerances import ROUNDING
from cvxport.proof.translation.evaluation import Evaluation, Sized

#: Two computations of one number agree if they differ by at most this share of the size of its
#: terms.
AGREEMENT = 1e-10


class Probe(NamedTuple):
    """A point and multipliers of a program."""

    y: Array
    z: Array

    @classmethod
    def of(cls, program: Program) -> "Probe":
        """Pseudo-random numbers near 1, which is the size of everything in a scaled program."""
        numbers = _numbers_near_one(program.width + len(program.b))
        return cls(numbers[: program.width], numbers[program.width :])


@lru_cache(maxsize=1)  # Seeding a generator is slow beside a small re-solve.
def _numbers_near_one(count: int) -> Array:
    return read_only(np.random.default_rng(0).uniform(0.5, 1.5, count))


@np.errstate(all="ignore")
def check_constants(program: Program, translation: Translation) -> Array:
    """Compare the two at the origin, where only constants count. Return the rounding error that
    each b may have.

    That error is a share of the user's terms before they cancel: b = 1 − sum(holdings) is known to
    1e-15, even if it comes out as 1e-16.
    """
    at_origin = Evaluation(translation, np.zeros(program.width))
    rows = at_origin(translation.rows)
    _require_equal(program.b, rows, "the constant of row")
    _require_equal(
        program.offset,
        at_origin.dense(translation.objective, True),
        "the constant of the objective",
    )
    return np.abs(program.b - rows.value) + ROUNDING * rows.size


@np.errstate(all="ignore")
def check_coefficients(
    program: Program,
    translation: Translation,
    probe: Probe,
    scaled_lagrangian: float,
    maps: Sequence[Array],
) -> None:
    """Compare the two at a probe, and then the program that the solvers get.

    That one has been rescaled and reduced, so its rows are no longer the user's. But its Lagrangian
    is still the same function: the caller gives its value, and those of the watched ``maps``, at
    the scaled form of the probe.
    """
    at_probe = Evaluation(translation, probe.y)
    rows = at_probe(translation.rows)
    _require_equal(program.b - program.A @ probe.y, rows, "row")
    for original, copy in translation.copies:
        _require_equal(
            at_probe.dense(copy).value, at_probe.dense(original), "an atom's argument, in entry"
        )
    for found, watched in zip(maps, translation.watched):
        _require_equal(found, at_probe.dense(watched), "a measure's argument, in entry")
    objective = at_probe.dense(translation.objective, True)
    _require_equal(program.objective(probe.y), objective, "the objective")
    lagrangian = Sized(
        objective.value - probe.z @ rows.value, objective.size + np.abs(probe.z) @ rows.size
    )
    _require_equal(scaled_lagrangian, lagrangian, "the scaled program's Lagrangian")


@np.errstate(all="ignore")
def check_objective(translation: Translation, y: Array, objective: float) -> None:
    """For a program whose rows have been checked already."""
    _require_equal(
        objective, Evaluation(translation, y).dense(translation.objective, True), "the objective"
    )


def _require_equal(found: Any, expected: Sized, what: str) -> None:
    found, value, size = (np.ravel(each, "F") for each in (found, *expected))
    if len(found) != len(value):
        raise Mistranslation(
            f"the compiled program has {len(found)} rows where the problem has {len(value)}"
        )
    agrees = (np.abs(found - value) <= AGREEMENT * size) & np.isfinite(size)
    if not agrees.all():
        k = int(np.argmin(agrees))
        place = f"{what} {k}" if what.endswith(("row", "entry")) else what
        raise Mistranslation(
            f"the compiled program differs from the problem: {place} is {found[k]:.12g}, and not"
            f" {value[k]:.12g}"
        )
