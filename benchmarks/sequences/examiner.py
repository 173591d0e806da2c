"""Carry out a plan, with a solve and a ruling after each event."""

import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.sequences.desk import Desk
from benchmarks.sequences.plans import Plan, Step, plan
from benchmarks.sequences.truth import MixedDataError
from benchmarks.trees.rulings import OUTCOMES, Ruling, rule_on_error


def examine_seed(seed: int, with_plain: bool = True) -> Ruling:
    return examine(plan(seed), with_plain)


def examine(one: Plan, with_plain: bool = True) -> Ruling:
    """The first of the worst rulings. So a sequence is proven only if every one of its solves is."""
    with warnings.catch_warnings(action="ignore"):
        return max(rulings(one, with_plain), key=lambda ruling: OUTCOMES.index(ruling.outcome))


def rulings(one: Plan, with_plain: bool = True) -> Iterator[Ruling]:
    """Every ruling in turn, each with the step at which it was made."""
    desk = Desk(one.build(), with_plain)
    for mandate in desk.book.mandates:
        desk.turn_to(desk.book, mandate)
        yield _placed("at the first solve", desk.solve())
    for number, step in enumerate(one.steps, 1):
        place = f"at step {number}, {step.operation.__name__}"
        try:
            for ruling in _rulings_of_step(desk, step):
                yield _placed(place, ruling)
            changed = sorted(set(desk.changed_results()))
        except MixedDataError as error:
            yield _placed(place, Ruling("false", str(error)))
            return
        # From the operation itself, such as a problem that can no longer be pickled.
        except Exception as error:
            yield _placed(place, rule_on_error(error, is_feasible=True))
            return
        if changed:
            yield _placed(
                place, Ruling("false", f"an earlier result has changed: {' and '.join(changed)}")
            )
            desk.kept.clear()


def _rulings_of_step(desk: Desk, step: Step) -> Iterator[Ruling]:
    random = np.random.default_rng(step.seed)
    book = desk.books[random.integers(len(desk.books))]
    desk.turn_to(book, book.mandates[random.integers(len(book.mandates))])
    for event in step.operation(desk, random):
        yield event if isinstance(event, Ruling) else _placed(f"after {event}", desk.solve())


def _placed(place: str, ruling: Ruling) -> Ruling:
    return Ruling(ruling.outcome, f"{place}: {ruling.reason}")
