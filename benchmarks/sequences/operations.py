"""What users do to a problem between solves.

Each operation is a generator. It yields what it has done, and is resumed once the problem has been
solved and the answer judged. If it has called the library itself, it yields the ruling on that
call.
"""

import contextlib
import copy
import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp
from numpy.random import Generator

from benchmarks.sequences.book import Book
from benchmarks.sequences.desk import Desk
from benchmarks.trees.rulings import Ruling

Events = Iterator[str | Ruling]
Operation = Callable[[Desk, Generator], Events]

#: The days for which answers are carried forward as holdings.
DAYS = 2
#: The size of what an interior-point solver leaves in place of a zero, as a share of the wealth.
RESIDUE = 1e-10


# Parameters.


def new_values(desk: Desk, random: Generator) -> Events:
    names = random.choice(list(desk.book.parameters), random.integers(1, 4), replace=False)
    for name in names:
        desk.book.parameters[name].value = desk.book.typical(name, random)
    yield f"new values of {', '.join(names)}"


def to_zero(desk: Desk, random: Generator) -> Events:
    name = random.choice(list(desk.book.parameters))
    parameter = desk.book.parameters[name]
    before = parameter.value
    parameter.value = np.zeros(parameter.shape)
    yield f"{name} set to zero"
    # Other zeros leave little to choose from.
    if name not in ("aversion", "rate", "alpha") or random.random() < 0.5:
        parameter.value = before
        yield f"{name} set back from zero"


def to_infeasible_and_back(desk: Desk, random: Generator) -> Events:
    name, factor = [("budget", 50.0), ("budget", -1.0), ("limits", -20.0)][random.integers(3)]
    parameter = desk.book.parameters[name]
    before = parameter.value
    parameter.value = factor * before
    yield f"{name} multiplied by {factor:g}"
    parameter.value = before
    yield f"{name} set back"


# Edits in place.


def _multiply(data: Any, factors: np.ndarray) -> None:
    """Multiply each asset's entries by its factor, in the memory that the data already occupy."""
    if sp.issparse(data):
        data.data *= factors[data.tocoo().col]
    elif isinstance(data, pd.Series | pd.DataFrame):
        data.iloc[:] = data.to_numpy() * factors
    else:
        data *= factors


def _factors(book: Book, random: Generator) -> np.ndarray:
    """Most often, some of the signs are flipped."""
    factors = random.uniform(0.5, 1.5, book.design.assets)
    return factors * random.choice([-1, 1], factors.size) if random.random() < 0.7 else factors


def edit_fees(desk: Desk, random: Generator) -> Events:
    _multiply(desk.book.fees, _factors(desk.book, random))
    yield "the Series of fees edited in place"


def edit_caps(desk: Desk, random: Generator) -> Events:
    caps = desk.book.caps
    if random.random() < 0.3:
        _multiply(caps, -np.ones(caps.size))
        yield "the Series of caps negated in place"
        _multiply(caps, -np.ones(caps.size))
    _multiply(caps, random.uniform(0.8, 1.5, caps.size))
    yield "the Series of caps edited in place"


def edit_exposures(desk: Desk, random: Generator) -> Events:
    """CVXPY copies a sparse matrix, but its copy can be reached and edited too."""
    exposures = desk.book.exposures
    if sp.issparse(exposures) and random.random() < 0.7:
        _multiply(desk.mandate.exposures.constants()[0].value, _factors(desk.book, random))
        yield "the sparse value of the constant of exposures edited in place"
    else:
        _multiply(exposures, _factors(desk.book, random))
        yield f"the {desk.book.design.exposures} of exposures edited in place"


def edit_parameter(desk: Desk, random: Generator) -> Events:
    parameters = desk.book.parameters
    if random.random() < 0.5:
        _multiply(parameters["alpha"].value, _factors(desk.book, random))
        yield "the array of alpha edited in place"
    else:
        parameters["held"].value[:] = desk.book.typical("held", random)
        yield "the array of held edited in place"


def edit_bounds(desk: Desk, random: Generator) -> Events:
    _multiply(desk.book.low, _factors(desk.book, random))
    _multiply(desk.book.high, random.uniform(0.8, 1.5, desk.book.high.size))
    yield "the arrays of the variable's bounds edited in place"


def edit_returns(desk: Desk, random: Generator) -> Events:
    book = desk.book
    _multiply(book.returns, _factors(book, random))
    book.past_returns.append(np.array(book.returns))
    yield f"the {book.design.returns} of returns edited in place"


# Copies. The original lives on beside each.


def shallow_copy(desk: Desk, random: Generator) -> Events:
    mandate = replace(desk.mandate, problem=copy.copy(desk.mandate.problem))
    desk.book.mandates.append(mandate)
    desk.turn_to(desk.book, mandate)
    yield "copy.copy"


def deep_copy(desk: Desk, random: Generator) -> Events:
    yield from _copied(desk, random, copy.deepcopy, "copy.deepcopy")


def pickled_copy(desk: Desk, random: Generator) -> Events:
    yield from _copied(
        desk, random, lambda both: pickle.loads(pickle.dumps(both)), "a round trip through pickle"
    )


def _copied(desk: Desk, random: Generator, copier: Callable[[Any], Any], name: str) -> Events:
    for mandate in desk.book.mandates:
        # Plain CVXPY keeps Clarabel's solver there, which cannot be copied.
        mandate.problem._solver_cache.clear()
    original = (desk.book, desk.mandate)
    book, mandate = copier(original)
    book.is_copy = True
    desk.books.append(book)
    desk.turn_to(book, mandate)
    yield name
    book.parameters["alpha"].value = book.typical("alpha", random)
    book.parameters["limits"].value = book.typical("limits", random)
    yield f"new values of alpha and limits in the copy by {name}"
    desk.turn_to(*original)
    yield f"a return to the original after {name}"


# Other work on the same objects.


def frontier(desk: Desk, random: Generator) -> Events:
    yield desk.frontier()
    yield "a frontier"


def best_ratio(desk: Desk, random: Generator) -> Events:
    yield desk.best_ratio()
    yield "a best ratio"


def sensitivities(desk: Desk, random: Generator) -> Events:
    yield desk.sensitivities()
    yield "sensitivities"


def plain_solve(desk: Desk, random: Generator) -> Events:
    _solve_with_clarabel(desk)
    yield "a solve by plain CVXPY"


def _solve_with_clarabel(desk: Desk) -> np.ndarray | None:
    """The positions, if there are any. What plain CVXPY says is not judged."""
    if desk.with_plain or not desk.book.is_copy:
        with contextlib.suppress(Exception):
            desk.mandate.problem.solve("CLARABEL")
            return desk.book.w.value
    return None


# One day's answer as the next day's holdings.


def hold_our_answer(desk: Desk, random: Generator) -> Events:
    yield "a first day"
    for _ in range(DAYS):
        _next_day(desk.book, desk.positions, random)
        yield "our answer taken as the holdings"


def hold_clarabels_answer(desk: Desk, random: Generator) -> Events:
    for _ in range(DAYS):
        _next_day(desk.book, _solve_with_clarabel(desk), random)
        yield "Clarabel's answer taken as the holdings"


def hold_residues(desk: Desk, random: Generator) -> Events:
    """Clarabel leaves residues only where a bound of zero binds. Here there are sure to be some."""
    book = desk.book
    held = book.typical("held", random)
    sold = random.choice(held.size, 2, replace=False)
    held[sold] = 0
    held *= book.design.wealth / held.sum()
    held[sold] = book.design.wealth * RESIDUE * random.uniform(-1, 3, 2)
    _next_day(book, held, random)
    yield "holdings with residues in place of zeros"


def _next_day(book: Book, positions: np.ndarray | None, random: Generator) -> None:
    if positions is not None:
        book.parameters["held"].value = np.array(positions)
    book.parameters["alpha"].value = book.typical("alpha", random)


#: Those that are listed twice are drawn twice as often.
OPERATIONS: list[Operation] = [new_values, new_values, to_zero, to_zero, to_infeasible_and_back]
OPERATIONS += [edit_fees, edit_caps, edit_exposures, edit_parameter, edit_bounds, edit_returns]
OPERATIONS += [
    shallow_copy,
    deep_copy,
    pickled_copy,
    frontier,
    best_ratio,
    sensitivities,
    plain_solve,
]
OPERATIONS += [hold_our_answer, hold_clarabels_answer, hold_residues]
