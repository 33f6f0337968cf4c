import os
import shutil
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"
#: By notebook, the optional package that it needs.
NEEDS = {"composing.ipynb": "pyscipopt", "your-own-data.ipynb": "geopandas"}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.ipynb")))
def test_a_notebook_runs_shows_a_figure_and_leaves_nothing_behind(name, tmp_path):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells), "store notebooks without outputs"
    if name in NEEDS:
        pytest.importorskip(NEEDS[name])
    folder = shutil.copytree(EXAMPLES, tmp_path / "examples")
    before = set(folder.rglob("*"))

    nbclient.NotebookClient(notebook, timeout=900, resources={"metadata": {"path": str(folder)}}).execute()

    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell.outputs)
    assert set(folder.rglob("*")) == before
    assert not os.listdir(os.environ["CARIBOU_GAME_CACHE"])
