"""What a solve returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.weights import assets_of
from cvxport.compat.trees import parameter_values, with_constants
from cvxport.compat.variables import set_values
from cvxport.data.checks import Array
from cvxport.errors import InputError
from cvxport.proof.ledger import Ledger
from cvxport.proof.points import direction_of
from cvxport.proof.terms import Terms, dense


class Step(NamedTuple):
    """The best verified value and the best bound after one iteration.

    ``Result.history`` holds these, and ``solve`` passes each to a ``progress`` function.

    Attributes
    ----------
    iteration : int
        Counted from 1, over all the methods that ran.
    seconds : float
        The time since the solve began.
    value : float or None
        The objective at the best feasible point so far; None until there is one.
    bound : float or None
        The best bound so far; None until there is one.
    gap : float or None
        Their relative difference, as in ``Result``; None until there are both.
    method : str
        The name of the method that was running.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03, 0.05], "B": [0.01, -0.03, 0.02, 0.01]})
    >>> w, steps = cx.Weights(returns.columns), []
    >>> problem = cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0])
    >>> result = cx.solve(problem, "benders", progress=steps.append)
    >>> steps[-1].method, round(steps[-1].value, 4), round(steps[-1].bound, 4)
    ('benders', 0.01, 0.01)
    """

    iteration: int
    seconds: float
    value: float | None
    bound: float | None
    gap: float | None
    method: str


@dataclass(frozen=True, eq=False)
class Result:
    r"""A verified point, and how far from optimal it can be.

    ``result[w]`` is the value of ``w``, or of any expression in the problem's variables: a Series
    if it has asset names, and otherwise an array. Later solves, and new values of the problem's
    parameters, do not change it. The gap is

    .. math::

        \frac{\lvert \text{value} - \text{bound} \rvert}{\max(\lvert \text{value} \rvert, \lvert
        \text{bound} \rvert)}.

    Where the objective's terms cancel to zero, a thousandth of their size stands in for the
    divisor. :doc:`/proofs` says how that size is taken, and how it is limited if it is large.

    Attributes
    ----------
    status : str
        ``"optimal"`` if the gap and the violation are within the tolerance; otherwise
        ``"feasible"``.
    value : float
        The objective, recomputed from the point.
    bound : float or None
        A lower bound on the optimum of a minimisation, and an upper bound on that of a
        maximisation. None if the method has found none.
    gap : float or None
        None if there is no bound.
    violation : float
        The worst relative breach of a constraint, recomputed from the point. It is at most 1e-6.
    method : str
        The name of the method that finished.
    iterations : int
        The length of ``history``.
    seconds : float
        How long the solve took.
    history : tuple of Step
        The value and the bound after each iteration.
    counts : mapping
        The ``"nodes"`` of a tree search, and its cuts where it counts them. It is empty if there
        was no tree.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03, 0.05], "B": [0.01, -0.03, 0.02, 0.01]})
    >>> w = cx.Weights(returns.columns)
    >>> result = cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0]))
    >>> result.status, round(result.value, 4), result[w].round(3).to_dict()
    ('optimal', 0.01, {'A': 0.4, 'B': 0.6})
    >>> round(float(result[cx.expected_return(w, returns)]), 4)
    0.0075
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
    _parameters: Mapping[int, Any] = field(repr=False)  # Their values at the solve, by id.

    @property
    def methods(self) -> tuple[str, ...]:
        """Every method that ran, in order. There is more than one if ``auto`` changed course."""
        return tuple(dict.fromkeys(step.method for step in self.history))

    def __getitem__(self, expression: cp.Expression) -> Any:
        """The value of a variable or expression at this point: a Series if it has asset names."""
        if not isinstance(expression, cp.Expression):
            raise InputError(
                f"index a result by a variable, as in result[w], not by {expression!r}"
            )
        for variable in expression.variables():
            if variable.id not in self._point:
                raise InputError(
                    f"the variable {variable.name()} is not part of the problem that was solved"
                )
        (as_solved,) = (
            with_constants([expression], self._parameters)
            if expression.parameters()
            else [expression]
        )
        with np.errstate(all="ignore"):
            values = np.array(dense(Terms(self._point)(as_solved)[0]))
        assets = assets_of(expression)
        return values if assets is None else pd.Series(values, assets)

    def _repr_html_(self) -> str:
        names = [each.name for each in fields(self) if each.repr]
        figures = [getattr(self, name) for name in names]
        facts = pd.DataFrame(
            {"": [f"{each:.8g}" if isinstance(each, float) else each for each in figures]}, names
        )
        named = [
            self[variable].rename(variable.name())
            for variable in self._variables
            if assets_of(variable) is not None
        ]
        held = [each[each.abs() > 1e-6 * each.abs().max()].to_frame() for each in named]
        return facts.to_html(header=False) + "".join(
            each.to_html(max_rows=40, float_format="{:.6g}".format) for each in held
        )

    def __str__(self) -> str:
        proof = "no bound" if self.gap is None else f"bound {self.bound:.8g}, gap {self.gap:.1e}"
        return (
            f"{self.status}: value {self.value:.8g}, {proof} ({', then '.join(self.methods)},"
            f" {self.seconds:.3g} s)"
        )


def report(
    ledger: Ledger,
    problem: cp.Problem,
    method: str,
    seconds: float,
    history: Sequence[Step],
    counts: Mapping[str, int],
) -> Result:
    """The ledger's incumbent as a result, in the user's direction."""
    assert ledger.point is not None
    sign, variables = (
        direction_of(problem),
        tuple(each for each in problem.variables() if each.id in ledger.point),
    )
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
        _parameters=parameter_values(problem),
    )


def with_parameters_of(problem: cp.Problem, result: Result) -> Result:
    """For the result of a copy of the problem that had constants in place of its parameters."""
    return replace(result, _parameters=parameter_values(problem))


def assign(result: Result) -> None:
    """Set the ``.value`` of the problem's variables to this result."""
    set_values(result._variables, result._point)


def point_of(result: Result) -> dict[int, Array]:
    return dict(result._point)


def allowance_of(result: Result) -> float:
    """The tolerance, in the units of the objective."""
    return result._allowance
