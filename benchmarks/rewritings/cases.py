"""A case is a model, a way of writing it, and the independent answer."""

import hashlib
import json
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import cvxpy as cp
import numpy as np

from benchmarks.rewritings import draw, styles
from benchmarks.rewritings.model import Model
from benchmarks.rewritings.reference import Reference, solve
from benchmarks.rewritings.writer import Written, objective_unit

#: A kept answer is named after the code that it came from, so that an edit cannot leave a stale one
#: in use.
SOURCES = ("market", "formulas", "terms", "further_terms", "model", "draw", "reference")


class Case:
    def __init__(
        self, kind: str, seed: int, model: Model, rewritings: Sequence[str] | None
    ) -> None:
        self.kind, self.seed, self.model = kind, seed, model
        self.rewritings = styles.choose(seed, model) if rewritings is None else list(rewritings)
        self.style = styles.style_of(seed, model, self.rewritings)
        self.description = f"{kind} {seed}: {model} | {str(self.style) or 'as drawn'}"

    def __repr__(self) -> str:
        return self.description

    def build(self) -> cp.Problem:
        """A fresh copy of the rewritten problem."""
        return Written(self.model, self.style).problem

    def written(self, value: float) -> float:
        """A value of the model, as a value of the rewritten problem."""
        return (value + self.style.constant) * objective_unit(self.model, self.style)

    def original(self, value: float) -> float:
        """A value of the rewritten problem, as a value of the model."""
        return value / objective_unit(self.model, self.style) - self.style.constant

    @cached_property
    def reference(self) -> Reference:
        """The hand-written answer to the model. It is kept in the folder CVXPORT_REFERENCES, if
        that is set.
        """
        if not (folder := os.environ.get("CVXPORT_REFERENCES")):
            return solve(self.model)
        code = b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in SOURCES)
        file = (
            Path(folder) / f"{self.kind}-{self.seed}-{hashlib.sha256(code).hexdigest()[:12]}.json"
        )
        if file.exists():
            value, weights, settled = json.loads(file.read_text())
            return Reference(value, None if weights is None else np.array(weights), settled)
        answer = solve(self.model)
        file.parent.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_suffix(f".{os.getpid()}")
        unfinished.write_text(json.dumps(answer, default=np.ndarray.tolist))
        unfinished.replace(file)
        return answer


def case(seed: int, rewritings: Sequence[str] | None = None) -> Case:
    """A convex case. ``rewritings`` are names from ``styles.REWRITINGS``; by default the seed
    chooses them.
    """
    return Case("convex", seed, draw.convex_model(seed), rewritings)


def integer_case(seed: int, rewritings: Sequence[str] | None = None) -> Case:
    """A case with a cardinality limit, minimum holdings or fixed fees."""
    return Case("integer", seed, draw.integer_model(seed), rewritings)
