"""The tutorials run as a user would run them, and each asserts its own claim."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[2] / "tutorials"
TUTORIALS = sorted(FOLDER.glob("*.py"))
each_tutorial = pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.stem)


@each_tutorial
def test_runs_without_warnings_and_leaves_no_files(path, tmp_path):
    if "dask" in path.name:
        pytest.importorskip("distributed")
    # Where there is a display, plt.show() remarks that Agg cannot use it.
    command = [sys.executable, "-W", "ignore:FigureCanvasAgg is non-interactive", str(path)]
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    environment.pop("PYTHONWARNINGS", None)
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8", timeout=600)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Warning:" not in run.stderr
    assert not list(tmp_path.iterdir())


@each_tutorial
def test_opens_as_a_notebook(path):
    cells = pytest.importorskip("jupytext").read(path).cells
    assert cells[0].cell_type == "markdown" and cells[0].source.startswith("# ")
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    for source in code:
        compile(source, path.name, "exec")
    assert any("plt.show()" in source for source in code)
    assert "assert " in code[-1]


def test_the_index_lists_every_tutorial():
    index = (FOLDER / "README.md").read_text(encoding="utf-8")
    assert len(TUTORIALS) >= 10
    assert [path.name for path in TUTORIALS if f"({path.name})" not in index] == []
