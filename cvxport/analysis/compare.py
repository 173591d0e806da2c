"""Several methods on one problem, side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import cvxpy as cp
import pandas as pd

from cvxport.errors import CvxportError, InputError
from cvxport.methods.method import Method
from cvxport.proof.result import Result, allowance_of, assign
from cvxport.solving.names import as_method, fitting
from cvxport.solving.solve import check_limits, check_problem, solve

_STYLES = {"value": ".8g", "bound": ".8g", "gap": ".1e", "iterations": ".0f", "seconds": ".3f"}


@dataclass(frozen=True, repr=False)
class Comparison:
    """The outcomes of several methods on one problem, which print as a table.

    Attributes
    ----------
    results : mapping
        The ``Result`` of each method that found a point, by name.
    errors : mapping
        The error of each method that did not, by name.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03, 0.05], "B": [0.01, -0.03, 0.02, 0.01]})
    >>> w = cx.Weights(returns.columns)
    >>> problem = cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0])
    >>> comparison = cx.compare(problem, ["dual-lp", "dense-qp"])
    >>> comparison.to_frame()["status"].to_dict()
    {'dual-lp': 'optimal', 'dense-qp': 'UnsupportedProblemError'}
    """

    results: Mapping[str, Result]
    errors: Mapping[str, CvxportError]
    _sign: float = field(default=1.0)

    def __reduce__(self) -> tuple[Any, ...]:
        # A read-only view cannot be pickled.
        return _comparison, (dict(self.results), dict(self.errors), self._sign)

    @property
    def agree(self) -> bool:
        """True if there is a result and none contradicts another: no point beats another method's
        bound.
        """
        results = self.results.values()
        return bool(results) and not any(
            self._sign * (one.bound - other.value) > max(allowance_of(one), allowance_of(other))
            for one in results
            for other in results
            if one.bound is not None
        )

    def to_frame(self) -> pd.DataFrame:
        """A row per method, with its status or error, and its value, bound, gap, iterations and
        seconds.
        """
        rows = {
            name: {"status": result.status}
            | {column: getattr(result, column) for column in _STYLES}
            for name, result in self.results.items()
        }
        rows |= {name: {"status": type(error).__name__} for name, error in self.errors.items()}
        return pd.DataFrame(
            list(rows.values()), pd.Index(list(rows), name="method"), ["status", *_STYLES]
        )

    def _formatted(self) -> pd.DataFrame:
        table = self.to_frame()
        for column, style in _STYLES.items():
            table[column] = [
                "" if pd.isna(figure) else f"{figure:{style}}" for figure in table[column]
            ]
        return table.rename_axis(None)

    def _remarks(self) -> list[str]:
        verdict = "The methods agree." if self.agree else "The methods DISAGREE."
        return [verdict] * (len(self.results) > 1) + [
            f"{name}: {error}" for name, error in self.errors.items()
        ]

    def __repr__(self) -> str:
        return "\n".join([self._formatted().to_string(), *self._remarks()])

    def _repr_html_(self) -> str:
        from html import escape

        return self._formatted().to_html() + "".join(
            f"<pre>{escape(line)}</pre>" for line in self._remarks()
        )


def compare(
    problem: cp.Problem,
    methods: Iterable[str | Method] | None = None,
    *,
    time_limit: float | None = None,
) -> Comparison:
    """Solve one problem with several methods, and check that they agree.

    A method that fails is a row of the table and not an exception. The variables are left at the
    best point.

    Parameters
    ----------
    problem : cvxpy.Problem
        Any that ``solve`` takes.
    methods : iterable of names or method objects, optional
        As for ``solve``. By default it is every method that fits.
    time_limit : float, optional
        Seconds for each method. By default there is no limit.

    Returns
    -------
    Comparison
        Each method's result or error.

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03, 0.05], "B": [0.01, -0.03, 0.02, 0.01]})
    >>> w = cx.Weights(returns.columns)
    >>> problem = cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), [cp.sum(w) == 1, w >= 0])
    >>> comparison = cx.compare(problem, ["benders", cx.Monolithic("HIGHS")])
    >>> comparison.agree, comparison.to_frame()["value"].round(4).to_dict()
    (True, {'benders': 0.01, 'monolithic (HIGHS)': 0.01})
    """
    check_problem(problem)
    check_limits(None, time_limit)
    if isinstance(methods, str | Method):
        methods = [methods]
    named: dict[str, str | Method] = {}
    for method in fitting(problem) if methods is None else methods:
        name = "auto" if method == "auto" else as_method(method).name
        if solver := getattr(method, "solver", None):
            name += f" ({solver})"
        named[name if name not in named else f"{name} #{len(named) + 1}"] = method
    if not named:
        raise InputError("methods is empty")

    results, errors = {}, {}
    for name, method in named.items():
        try:
            results[name] = solve(problem, method, time_limit=time_limit)
        except CvxportError as error:
            errors[name] = error
    sign = 1.0 if isinstance(problem.objective, cp.Minimize) else -1.0
    if results:
        assign(min(results.values(), key=lambda result: sign * result.value))
    return _comparison(results, errors, sign)


def _comparison(
    results: dict[str, Result], errors: dict[str, CvxportError], sign: float
) -> Comparison:
    return Comparison(MappingProxyType(results), MappingProxyType(errors), sign)
