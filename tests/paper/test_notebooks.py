"""The paper's notebooks teach, and their stored copies run where they lie."""

import ast
import shutil
from pathlib import Path

import nbformat
import pytest
import xarray as xr

from qmimo.datasets import save_dataset
from qmimo.workflow.notebook.store import store_notebook

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"


def code(path):
    cells = nbformat.read(path, as_version=4).cells
    return [cell for cell in cells if cell.cell_type == "code"]


def run(cells, **names):
    """The value of the last line."""
    *body, last = ast.parse("\n".join(cell.source for cell in cells).replace("%matplotlib inline", "")).body
    exec(ast.unparse(body), names)
    return eval(ast.unparse(last), names)


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("[ft]*.ipynb")), ids=lambda path: path.stem)
def test_the_equation_that_a_notebook_shows_gives_the_librarys_value(path):
    assert any("$$" in cell.source for cell in nbformat.read(path, as_version=4).cells)
    _, imports, *others = code(path)
    found = run([imports, *(cell for cell in others if "lesson" in cell.metadata.get("tags", []))])
    assert found["equation"] == pytest.approx(found["library"], rel=0.02 if path.stem == "table2" else 0.003)


def test_receivers_added_to_fig5_appear_in_it(root, archive, tmp_path):
    known = archive["ser_simulated"].isel(snr_db=[2, 3])
    added = known.sel(receiver=["jcd"]).assign_coords(receiver=["my $own"])
    added["ser"] = added.ser * 0.75
    both = xr.concat([known, added], "receiver", data_vars="minimal", coords="minimal", compat="override")
    save_dataset(both, tmp_path / "ser_simulated.nc")
    datasets = [root / "results/archive/ser_theory.nc", tmp_path / "ser_simulated.nc"]
    figure = run(code(NOTEBOOKS / "fig5_ser.ipynb")[1:], datasets=datasets, output=tmp_path / "fig5")
    assert figure.axes[2].get_title().startswith(r"(c) my \$own")
    (drawn,) = (line for line in figure.axes[2].lines if line.get_label() == "1 bit, simulated")
    assert drawn.get_ydata() == pytest.approx(added.ser.sel(bits=1).values.ravel())


def test_a_stored_notebook_runs_where_it_lies(root, tmp_path, monkeypatch):
    results = tmp_path / "results/my run"
    (results / "notebooks").mkdir(parents=True)
    dataset = shutil.copy(root / "results/archive/optimal_step.nc", results)
    notebook = nbformat.read(NOTEBOOKS / "table2.ipynb", as_version=4)
    notebook.cells[1].source += "\nmine = 3"
    stored = results / "notebooks/table2.ipynb"
    store_notebook(notebook, stored, {"datasets": [dataset], "output": str(results / "table2")})

    page = stored.with_suffix(".html").read_text(encoding="utf-8")
    assert 'href="../report.html#table2"' in page
    assert 'display="block"' in page
    assert "quick" not in page
    assert code(stored)[0].source.endswith("\nmine = 3")
    monkeypatch.chdir(stored.parent)
    run(code(stored))
    assert (results / "table2.csv").read_text() == (root / "results/archive/table2.csv").read_text()
