"""Several methods on one problem, side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import cvxpy as cp
import pandas as pd

from cvxport.errors import CvxportError, InputError
from cvxport.methods.shared.method import Method
from cvxport.proof.result import Result, allowance_of, assign
from cvxport.solving.auto import as_method, fitting
from cvxport.solving.solve import check_limits, check_problem, solve

_STYLES = {"value": ".8g", "bound": ".8g", "gap": ".1e", "iterations": ".0f", "seconds": ".3f"}


@dataclass(frozen=True, repr=False)
class Comparison:
    """``results`` holds the methods that found a point, and ``errors`` those that did not, by name."""

    results: Mapping[str, Result]
    errors: Mapping[str, CvxportError]
    _sign: float = field(default=1.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return _comparison, (dict(self.results), dict(self.errors), self._sign)  # A read-only view cannot be pickled.

    @property
    def agree(self) -> bool:
        """True if there is a result and none contradicts another: no point beats another method's bound."""
        results = self.results.values()
        return bool(results) and not any(
            self._sign * (one.bound - other.value) > max(allowance_of(one), allowance_of(other))
            for one in results
            for other in results
            if one.bound is not None
        )

    def to_frame(self) -> pd.DataFrame:
        """A row per method."""
        rows = {
            name: {"status": result.status} | {column: getattr(result, column) for column in _STYLES}
            for name, result in self.results.items()
        }
        rows |= {name: {"status": type(error).__name__} for name, error in self.errors.items()}
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="method"), ["status", *_STYLES])

    def _formatted(self) -> pd.DataFrame:
        table = self.to_frame()
        for column, style in _STYLES.items():
            table[column] = ["" if pd.isna(figure) else f"{figure:{style}}" for figure in table[column]]
        return table.rename_axis(None)

    def _remarks(self) -> list[str]:
        verdict = "The methods agree." if self.agree else "The methods DISAGREE."
        return [verdict] * (len(self.results) > 1) + [f"{name}: {error}" for name, error in self.errors.items()]

    def __repr__(self) -> str:
        return "\n".join([self._formatted().to_string(), *self._remarks()])

    def _repr_html_(self) -> str:
        from html import escape

        return self._formatted().to_html() + "".join(f"<pre>{escape(line)}</pre>" for line in self._remarks())


def compare(
    problem: cp.Problem, methods: Iterable[str | Method] | None = None, *, time_limit: float | None = None
) -> Comparison:
    """Solve with each method, by default every one that fits, giving each ``time_limit`` seconds.

    A method that fails is a row of the table and not an exception. The variables are left at the best point.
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


def _comparison(results: dict[str, Result], errors: dict[str, CvxportError], sign: float) -> Comparison:
    return Comparison(MappingProxyType(results), MappingProxyType(errors), sign)
