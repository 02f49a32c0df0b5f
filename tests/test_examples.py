"""The task pages, the notebooks and the paper's experiments run from start to end."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest

from scripts.docs import tasks
from scripts.docs.doc_tables import read_table
from scripts.paper import reproduce_paper

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.fixture(scope="module")
def task_files(tmp_path_factory):
    tasks.write_files(folder := tmp_path_factory.mktemp("tasks"))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(tasks.PAGES.glob("*.md")), ids=lambda page: page.stem)
def test_a_task_page_ends_in_a_picture_of_a_usable_answer(page, task_files, monkeypatch):
    monkeypatch.delenv("XLA_FLAGS")
    plt.switch_backend("agg")
    variables = tasks.run_page(page, task_files)
    assert plt.gcf().axes[0].has_data()
    if post := variables.get("post"):
        assert post.summary()["trust"]["free_energy"]["grade"] != "unusable"


@pytest.mark.examples
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook(path, tmp_path, monkeypatch):
    # They wait for their fits, and take half the time under the compiler's usual effort.
    monkeypatch.delenv("XLA_FLAGS")
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code"), (
        "Store it with its outputs: run scripts/docs/refresh_pictures.py."
    )
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert len(outputs) >= 3
    texts = (out.get("text") or out.get("data", {}).get("text/plain", "") for out in outputs)
    assert not re.search(r"\bnan\b", "\n".join(texts), re.IGNORECASE)


@pytest.mark.examples
def test_a_notebook_shows_a_progress_line_that_moves_and_then_goes():
    code = """
import time
from jaxdrift._progress import progress_bar
with progress_bar(True, "Reading") as watch:
    watch("Sampling", 1, 4)
    time.sleep(3)
"""
    notebook, shown = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), []

    class Watching(nbclient.NotebookClient):
        def process_message(self, message, *where):
            shown.append(message["content"].get("data", {}).get("text/plain"))
            return super().process_message(message, *where)

    Watching(notebook).execute()
    lines = list(dict.fromkeys(line for line in shown if line is not None))
    assert (lines[0], lines[-1]) == ("Reading", "")
    assert len([line for line in lines if line.startswith("Sampling, 25%: 0:00:0")]) > 1


@pytest.mark.examples
def test_the_papers_experiments_in_quick_mode(tmp_path):
    angles = np.cumsum(np.random.default_rng(0).normal(0, 0.5, 2000)) % (2 * np.pi)
    np.savetxt(tmp_path / "angles.txt", angles)
    butane = ["--butane", str(tmp_path / "angles.txt")]
    reproduce_paper.main(["--quick", "--out", str(tmp_path), *butane])
    assert len(list((tmp_path / "figures").glob("*.png"))) == 11
    _, rows = read_table(tmp_path / "paper.md", "claims")
    assert len(rows) >= 25
    assert all(all(row) for row in rows)
    # Fifty draws cannot have mixed, so they must confirm nothing.
    assert {row[-1] for row in rows} == {"**not confirmed**: not mixed"}
