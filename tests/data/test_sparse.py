"""The small operations on sparse matrices, against the same ones on dense arrays."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from cvxport.data.sparse import Entries, beside, rescaled, run_starts, stacked

SHAPES = [(0, 3), (4, 0), (1, 1), (7, 5)]
FORMS = [np.asarray, sp.csr_array, sp.csc_matrix]


def drawn(shape, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=shape) * (random.random(shape) < 0.3)


def assert_holds(matrix, dense):
    matrix.check_format()
    assert_array_equal(matrix.toarray(), dense)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS)
def test_stacking_pads_the_narrower_block(shape, form):
    top, bottom = drawn((3, 6), 1), drawn(shape)
    expected = np.vstack([top, np.pad(bottom, [(0, 0), (0, 6 - shape[1])])])
    assert_holds(stacked([sp.csr_array(top), form(bottom)], 6), expected)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("form", FORMS)
def test_the_right_block_begins_where_it_is_told(shape, form):
    left, right = drawn((shape[0], 4), 1), drawn(shape)
    assert_holds(
        beside(sp.csr_array(left), form(right), 6),
        np.hstack([left, np.zeros((shape[0], 2)), right]),
    )


def test_new_entries_leave_the_original_as_it_was():
    dense, rows, columns = drawn((7, 5)), np.arange(7.0), 2.0 ** np.arange(5)
    matrix = sp.csr_array(dense)
    assert_holds(rescaled(matrix, rows, columns), dense * columns * rows[:, None])
    assert_holds(matrix, dense)


@pytest.mark.parametrize(
    ("rows", "columns", "values"),
    [
        ([0, 0, 1], [0, 1, 0], [1.0, 0.0, 2.0]),
        ([1, 0], [0, 0], [2.0, 1.0]),
        ([0, 0, 1, 1, 1], [0, 0, 0, 1, 1], [0.5, 0.5, 2.0, 3.0, -3.0]),
    ],
)
def test_merging_sorts_adds_and_drops_zeros(rows, columns, values):
    merged = Entries(*map(np.array, (rows, columns, values))).merged(2)
    assert [part.tolist() for part in merged] == [[0, 1], [0, 0], [1.0, 2.0]]


@pytest.mark.parametrize(("values", "starts"), [([], []), ([4], [0]), ([4, 4, 2, 4, 4], [0, 2, 3])])
def test_run_starts(values, starts):
    assert run_starts(np.array(values)).tolist() == starts
