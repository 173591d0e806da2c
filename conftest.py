"""The imports that the examples in docstrings assume, and a guard against inaccurate references."""

import inspect
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import cvxport as cx

ROOT = Path(__file__).resolve().parent
#: The code that may see an inaccurate answer, because it checks the status or the point itself.
CHECKS_ITS_ANSWERS = [
    Path(cx.__file__).resolve().parent,
    ROOT / "tests/reference.py",
    ROOT / "benchmarks/rewritings/reference.py",
    ROOT / "benchmarks/sequences/truth.py",
    ROOT / "benchmarks/trees",
    ROOT / "benchmarks/integers/small.py",
]


def _caller_of_cvxpy() -> Path:
    """The file from which the current solve was started."""
    frame = inspect.currentframe()
    while frame.f_globals is globals() or frame.f_globals.get("__name__", "").startswith("cvxpy."):
        frame = frame.f_back
    return Path(frame.f_code.co_filename).resolve()


def pytest_configure(config: pytest.Config) -> None:
    """Fail any test or example whose own CVXPY solve ends inaccurate, or at a limit.

    The status is checked rather than CVXPY's warning, which a test can silence.
    """
    unpack_results = cp.Problem.unpack_results

    def checked(problem: cp.Problem, *arguments: Any, **keywords: Any) -> None:
        unpack_results(problem, *arguments, **keywords)
        if problem.status not in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
            caller = _caller_of_cvxpy()
            if not any(caller.is_relative_to(path) for path in CHECKS_ITS_ANSWERS):
                pytest.fail(
                    f"a solve in {caller.name} ended {problem.status!r}; use"
                    " tests.reference.solve_reference"
                )

    patch = pytest.MonkeyPatch()
    patch.setattr(cp.Problem, "unpack_results", checked)
    config.add_cleanup(patch.undo)


@pytest.fixture(autouse=True, scope="session")
def _usual_imports(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace.update(cp=cp, np=np, pd=pd, cx=cx)
