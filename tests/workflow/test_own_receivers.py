"""What the results of a user's own receiver depend on, and what they do not."""

import sys
from pathlib import Path

import pytest

from qmimo import open_dataset
from qmimo.config.load import load_config
from qmimo.workflow import jobs
from qmimo.workflow.plan import plan_studies

FILES = {
    "own_detector.py": """
import sys
import numpy as np
sys.path.append("vendor")
import own_vendored
from own_layers import first

def detect(received, pilots, system, sign=1):
    from own_lazy import GAIN
    channel = received[:, : system.pilots] @ np.linalg.pinv(pilots)
    return GAIN * sign * np.loadtxt("weights.txt") * np.linalg.pinv(channel) @ received[:, system.pilots :]

def retrains(received, pilots, system):
    open("weights.txt", "a").write("0")
    return detect(received, pilots, system)
""",
    "own_lazy.py": "GAIN = 1",
    "own_layers/__init__.py": "",
    "own_layers/first.py": "from .deep import second",
    "own_layers/deep/second.py": "from .. import third\n__import__('own_named')",
    "own_layers/third.py": "from . import first",
    "own_named.py": "",
    "vendor/own_vendored.py": "",
    "weights.txt": "1",
    "model/part/1.bin": "",
}
UNRELATED = {"train.py": "import own_detector", "own_layers/unused.py": "", "notes.txt": ""}
MINE = {"name": "own_detector:detect", "files": ["weights.txt", "model"]}


@pytest.fixture
def plan(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "path_importer_cache", {})
    for name, text in (FILES | UNRELATED).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    Path("config.yaml").write_text("system: {users: 2, antennas: 16, pilots: 8, data: 20}\npaper: {}")

    def plan(*receivers, **study):
        study = {"receivers": list(receivers), "blocks": 3} | study
        return plan_studies(load_config(tmp_path, overrides={"studies": {"x": study}}))["x"]

    yield plan
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


def test_an_edit_redoes_exactly_the_receiver_that_it_reaches(plan):
    for name in FILES | UNRELATED:
        before = plan("lmmse", MINE).shards
        with open(name, "a") as file:
            file.write("\n# changed\n")
        after = plan("lmmse", MINE).shards
        assert after[0] == before[0]
        assert (after[1] != before[1]) == (name in FILES), name


def test_adding_a_receiver_or_sweeping_its_option_keeps_the_other_shards(plan):
    ours, both = plan("lmmse", "zf").shards, plan("lmmse", MINE, "zf").shards
    other = MINE | {"label": "turned", "sign": -1}
    assert set(ours) < set(both) < set(plan(other, "lmmse", MINE, "zf").shards)
    assert set(ours) < set(plan("lmmse", MINE, "zf", sweep={"sign": [1, -1]}).shards)


def simulate(plan):
    """As the rules of earlier releases do, which pass the whole study."""
    for shard in plan.shards:
        jobs.main(["simulate", plan.simulation, plan.identity, shard])


def test_the_parts_are_joined_under_their_own_labels(plan):
    study = plan(MINE | {"label": "turned", "sign": -1}, "zf", MINE, MINE | {"label": "again"})
    simulate(study)
    jobs.main(["merge", study.settings, study.identity, "x.nc", *study.shards])
    ser = open_dataset("x.nc").ser.to_series()
    assert ser["turned"] > 0.9 > 0.1 > ser["zf"]
    assert ser["again"] == ser["own_detector:detect"] < 0.1


@pytest.mark.parametrize("function", ["detect", "retrains"], ids=["since the plan", "during the job"])
def test_no_shard_is_kept_of_a_model_that_changed(plan, function):
    study = plan(MINE | {"name": f"own_detector:{function}"})
    if function == "detect":
        Path("weights.txt").write_text("-1")
    with pytest.raises(SystemExit, match="changed after the run began"):
        simulate(study)
    assert not list(Path().rglob("*.npz"))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"receivers": [MINE | {"files": "lost.pt"}]}, "got 'lost.pt'; allowed: a file that exists"),
        ({"receivers": "zf", "notebook": "lost.ipynb"}, "notebook: got 'lost.ipynb'"),
        ({"receivers": "zf", "notebook": "train.py"}, "one cell tagged `parameters`"),
    ],
)
def test_a_missing_file_is_refused_before_any_job(plan, study, message):
    with pytest.raises(ValueError, match=message):
        plan(**study)
