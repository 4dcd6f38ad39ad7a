"""Study folders as `qmimo init` of earlier releases made them: tests/data holds each, less its archive."""

import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest

from qmimo import open_dataset
from qmimo.workflow import jobs, notebooks, rules

pytestmark = pytest.mark.filterwarnings("ignore:Python 3.14 will:DeprecationWarning")
SMOKE = ("--cores", "1", "--config", "preset=smoke")


@pytest.fixture(params=["0.1", "0.2.0"])
def old(request, root, new_study):
    study = new_study()
    for name in ("workflow", "notebooks"):
        shutil.rmtree(study.folder / name)
    shutil.unpack_archive(root / f"tests/data/study_{request.param}.tar.xz", study.folder)
    if request.param == "0.1":  # its rules cannot take braces in the folder's path
        study.folder = study.folder.rename(study.folder.with_name("study"))
    return study


def execute_here(source, executed, parameters):
    """In place of a kernel, whose start takes longer than most notebooks."""
    notebook, names = nbformat.read(source, as_version=4), {}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        exec(cell.source.replace("%matplotlib inline", ""), names)
        names |= parameters
    notebooks.store_notebook(notebook, executed, parameters)


@pytest.mark.slow
def test_an_old_folder_still_runs(old, monkeypatch):
    """Snakemake runs one dataset's jobs. The commands that it then lists run here, sharing their imports."""
    old.snakemake("results/smoke/mixed_adc.nc", *SMOKE)
    dataset = open_dataset(old.folder / "results/smoke/mixed_adc.nc")
    assert dataset.ser.notnull().all() and dataset.theory_ser.notnull().all()

    monkeypatch.chdir(old.folder)
    monkeypatch.setattr(notebooks, "execute_notebook", execute_here)
    listed = old.snakemake("--dry-run", "--printshellcmds", *SMOKE)
    for command in re.findall(r"-m qmimo\.workflow\.jobs (.*) >.* 2>&1", listed):
        jobs.main(shlex.split(command))
    assert "Fig. 5" in Path("results/smoke/report.html").read_text(encoding="utf-8")
    assert len(list(Path("figures/smoke").glob("*.png"))) >= 19


def test_todays_rules_import_one_module(root):
    text = "".join(path.read_text() for path in (root / "Snakefile", *root.glob("workflow/rules/*")))
    assert re.findall(r"(?:from|import) (qmimo\S*)", text) == [rules.__name__]
