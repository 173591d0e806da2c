"""What importing cvxport does to CVXPY: it adds ``problem.solve(method="cvxport")``, and looks for
a broken install.

Importing CVXPY takes a second, which the command line's help should not wait for. So if it is not
loaded yet, the method is added when it is.
"""

import importlib.util
import sys
import warnings
from importlib.machinery import ModuleSpec
from importlib.metadata import distributions
from types import ModuleType
from typing import Any

from cvxport.errors import InputWarning


def register() -> None:
    if all(any(True for _ in distributions(name=name)) for name in ("cvxpy", "cvxpy-base")):
        warnings.warn(
            "cvxpy and cvxpy-base are both installed, and overwrite each other's files; skfolio"
            " brings the second. Run: pip uninstall cvxpy cvxpy-base && pip install"
            ' "cvxpy>=1.9.4,<1.10"',
            InputWarning,
            stacklevel=3,
        )
    if "cvxpy" in sys.modules:
        _add_method(sys.modules["cvxpy"])
    else:
        sys.meta_path.insert(0, _OnImport())


def _add_method(cvxpy: ModuleType) -> None:
    def solve(problem: Any, *arguments: Any, **settings: Any) -> float:
        from cvxport.solving.as_cvxpy_method import solve_for_cvxpy

        return solve_for_cvxpy(problem, *arguments, **settings)

    cvxpy.Problem.register_solve("cvxport", solve)


class _OnImport:
    """A finder that leaves the finding to the others, and adds the method once CVXPY's module has
    run.
    """

    def __init__(self) -> None:
        self.is_looking = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "cvxpy" or self.is_looking:
            return None
        self.is_looking = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.is_looking = False
        if spec is not None and (loader := spec.loader) is not None:
            execute = loader.exec_module

            def exec_module(module: ModuleType) -> None:
                execute(module)
                if module.__name__ == name:
                    _add_method(module)

            vars(loader)["exec_module"] = exec_module
        return spec
