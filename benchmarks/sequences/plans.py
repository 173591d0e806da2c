"""From a seed to the design of a book and the operations on it."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from benchmarks.sequences.book import Book, Design, Goal
from benchmarks.sequences.operations import OPERATIONS, Operation, edit_bounds
from benchmarks.sequences.risks import RISKS

FEWEST_STEPS = 10
MOST_STEPS = 15


class Step(NamedTuple):
    operation: Operation
    # Each step has random numbers of its own, so that others can be left out to isolate a failure.
    seed: int


@dataclass(frozen=True)
class Plan:
    seed: int
    design: Design
    steps: tuple[Step, ...]

    def build(self) -> Book:
        """A fresh book, before any step."""
        return Book(self.design, np.random.default_rng([self.seed, 1]))

    def __str__(self) -> str:
        names = [each.name for each in fields(Design) if each.name != "goals"]
        lines = [
            f"Sequence {self.seed}: "
            + ", ".join(f"{name}={getattr(self.design, name)}" for name in names)
        ]
        lines += [f"    {goal}" for goal in self.design.goals]
        lines += [
            f"    {number}. {step.operation.__name__}" for number, step in enumerate(self.steps, 1)
        ]
        return "\n".join(lines)


def plan(seed: int) -> Plan:
    random = np.random.default_rng(seed)

    def pick(*options: Any) -> Any:
        return options[random.integers(len(options))]

    goals = [
        Goal(pick(*RISKS, None, None), pick(False, True), pick(False, True))
        for _ in range(pick(1, 2))
    ]
    design = Design(
        assets=pick(4, 6, 9),
        scenarios=pick(30, 60, 200),
        wealth=pick(1.0, 1.0, 1e4, 1e7),
        variable=pick("Variable", "Variable", "Weights"),
        bounds=pick("constraint", "nonneg", "bounds"),
        trades=pick("variable", "variable", "norm1", "turnover"),
        returns=pick("array", "DataFrame"),
        exposures=pick("DataFrame", "csr_array", "csc_array"),
        shares_constraints=pick(False, True),
        goals=tuple(goals),
    )
    operations = [each for each in OPERATIONS if each is not edit_bounds]
    if design.bounds == "bounds":
        operations += [edit_bounds, edit_bounds]
    count = random.integers(FEWEST_STEPS, MOST_STEPS + 1)
    return Plan(
        seed,
        design,
        tuple(Step(pick(*operations), int(random.integers(2**32))) for _ in range(count)),
    )
