"""The exceptions and the warning that cvxport raises."""

from collections.abc import Mapping, Sequence
from typing import Any


class CvxportError(Exception):
    """Base of every error that cvxport raises on purpose."""


class InputError(CvxportError, ValueError):
    """Data or an argument is malformed."""


class InfeasibleError(CvxportError):
    """No point satisfies the constraints.

    ``constraints`` holds constraints of the problem that cannot hold together. ``reachable`` maps each
    scalar limit among them to the best value that its expression can take without it.
    """

    def __init__(
        self, message: str, constraints: Sequence[Any] = (), reachable: Mapping[Any, float] | None = None
    ) -> None:
        super().__init__(message)
        self.constraints = tuple(constraints)
        self.reachable = dict(reachable or {})


class UnboundedError(CvxportError):
    """The objective can be improved without end."""


class UnsupportedProblemError(CvxportError):
    """The chosen method does not apply to this problem."""


class SolverError(CvxportError):
    """A numerical solver is missing, or failed."""


class LimitError(CvxportError):
    """A limit on time or rounds was reached before any feasible point was found."""


class BacktestError(CvxportError):
    """A backtest could not go on. ``date`` labels the row, and ``partial`` is the result up to there."""

    def __init__(self, message: str, date: Any = None, partial: Any = None) -> None:
        super().__init__(message)
        self.date, self.partial = date, partial


class InputWarning(UserWarning):
    """An input is valid, but probably not what was meant."""
