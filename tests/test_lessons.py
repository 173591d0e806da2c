"""Every lesson runs, draws, and has exercises whose solutions check themselves."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

LESSONS = sorted((Path(__file__).parent.parent / "docs" / "lessons").glob("*.ipynb"))
pytestmark = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def test_runs_and_draws(path):
    for notebook in (
        nbformat.read(path, 4),
        NotebookClient(nbformat.read(path, 4), timeout=300).execute(),
    ):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert any("image/png" in output.get("data", {}) for output in outputs)
        assert not [output for output in outputs if output.get("name") == "stderr"]


def test_each_exercise_has_a_tested_solution(path):
    cells = nbformat.read(path, 4).cells
    exercises = [
        index
        for index, cell in enumerate(cells)
        if re.search(r"^### Exercise \d", cell.source, re.MULTILINE)
    ]
    assert len(exercises) >= 3
    for index in exercises:
        solution = cells[index + 1]
        assert solution.cell_type == "code" and "hide-cell" in solution.metadata.tags
        assert re.search(r"\bassert", solution.source)
