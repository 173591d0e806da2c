"""What a solve returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.weights import assets_of
from cvxport.conic.variables import set_values
from cvxport.data.checks import Array
from cvxport.errors import InputError
from cvxport.proof.ledger import Ledger
from cvxport.proof.points import direction_of
from cvxport.proof.terms import Terms, dense


class Step(NamedTuple):
    """The best verified value and the best bound after one iteration; None until there is one."""

    iteration: int
    seconds: float
    value: float | None
    bound: float | None
    gap: float | None
    method: str


@dataclass(frozen=True, eq=False)
class Result:
    """A verified point, and how far from optimal it can be. ``result[w]`` is the value of ``w``.

    ``value`` and ``violation`` are recomputed from the point. ``bound`` is a lower bound on the optimum of a
    minimisation and an upper bound on that of a maximisation. ``gap`` is |value − bound| over the larger of
    the two, or over a thousandth of the size of the objective's terms when those cancel to zero.
    """

    status: Literal["optimal", "feasible"]
    value: float
    bound: float | None
    gap: float | None
    violation: float
    method: str
    iterations: int
    seconds: float
    history: tuple[Step, ...] = field(repr=False)
    counts: Mapping[str, int] = field(repr=False)  # The nodes and cuts of a tree search.
    _variables: tuple[cp.Variable, ...] = field(repr=False)
    _point: Mapping[int, Any] = field(repr=False)
    _allowance: float = field(repr=False)  # The tolerance, in the units of the objective.

    @property
    def methods(self) -> tuple[str, ...]:
        """Every method that ran, in order. There is more than one if ``auto`` changed course."""
        return tuple(dict.fromkeys(step.method for step in self.history))

    def __getitem__(self, expression: cp.Expression) -> Any:
        """The value of a variable or expression at this point: a Series if it has asset names."""
        if not isinstance(expression, cp.Expression):
            raise InputError(f"index a result by a variable, as in result[w], not by {expression!r}")
        for variable in expression.variables():
            if variable.id not in self._point:
                raise InputError(f"the variable {variable.name()} is not part of the problem that was solved")
        with np.errstate(all="ignore"):
            values = np.array(dense(Terms(self._point)(expression)[0]))
        assets = assets_of(expression)
        return values if assets is None else pd.Series(values, assets)

    def _repr_html_(self) -> str:
        names = [each.name for each in fields(self) if each.repr]
        figures = [getattr(self, name) for name in names]
        facts = pd.DataFrame({"": [f"{each:.8g}" if isinstance(each, float) else each for each in figures]}, names)
        named = [
            self[variable].rename(variable.name()) for variable in self._variables if assets_of(variable) is not None
        ]
        held = [each[each.abs() > 1e-6 * each.abs().max()].to_frame() for each in named]
        return facts.to_html(header=False) + "".join(
            each.to_html(max_rows=40, float_format="{:.6g}".format) for each in held
        )

    def __str__(self) -> str:
        proof = "no bound" if self.gap is None else f"bound {self.bound:.8g}, gap {self.gap:.1e}"
        return f"{self.status}: value {self.value:.8g}, {proof} ({', then '.join(self.methods)}, {self.seconds:.3g} s)"


def report(
    ledger: Ledger, problem: cp.Problem, method: str, seconds: float, history: Sequence[Step], counts: Mapping[str, int]
) -> Result:
    """The ledger's incumbent as a result, in the user's direction."""
    assert ledger.point is not None
    sign, variables = direction_of(problem), tuple(each for each in problem.variables() if each.id in ledger.point)
    return Result(
        status="optimal" if ledger.proven else "feasible",
        value=sign * ledger.best.objective,
        bound=None if ledger.bound == -np.inf else sign * ledger.stated_bound + 0.0,
        gap=None if ledger.gap == np.inf else ledger.gap,
        violation=ledger.best.violation,
        method=method,
        iterations=len(history),
        seconds=seconds,
        history=tuple(history),
        counts=dict(counts),
        _variables=variables,
        _point={variable.id: ledger.point[variable.id] for variable in variables},
        _allowance=ledger.tolerance * ledger.scale,
    )


def assign(result: Result) -> None:
    """Set the ``.value`` of the problem's variables to this result."""
    set_values(result._variables, result._point)


def point_of(result: Result) -> dict[int, Array]:
    return dict(result._point)


def allowance_of(result: Result) -> float:
    """The tolerance, in the units of the objective."""
    return result._allowance
