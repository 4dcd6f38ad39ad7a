import re
import shutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest

from qmimo.config.load import load_config
from qmimo.config.receiver import PROBE_OPTIONS, ReceiverSpec
from qmimo.config.study import PREDICTIONS
from qmimo.theory.predict import SCHEMES
from qmimo.workflow.plan import plan_outputs, plan_studies

CLEAN = """\
run: '2026'
seed: 10
studies:
  mine:
    title: Größe
    system: {constellation: qpsk, bits: unquantized}
    sweep: {snr_db: [-5.0]}
    predictions: [jcd]
    receivers: [{name: jcd, tolerance: 0.00000001}, {name: zf, known_channel: false}]
    blocks: 1000
"""
SLOPPY = """\
run: 2026
seed: "010"
studies:
  mine:
    title: Größe
    system: {constellation: QPSK, bits: null}
    sweep: {snr_db: "−5"}
    predictions: JCD
    receivers: [{name: Jcd, tolerance: 1e-8}, {name: ZF, known_channel: 'False'}]
    blocks: 1e3
"""


@pytest.fixture
def load(root, tmp_path):
    def load(content="", **overrides):
        path = tmp_path / "overlay.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        config = load_config(root, [path], overrides)
        plan_studies(config)
        return config

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.slow
def test_files_as_people_save_them(load, encoding):
    assert load(SLOPPY.replace("\n", "\r\n").encode(encoding)) == load(CLEAN)


def test_nested_overrides_arrive_as_text(load):
    overridden = load(system={"snr_db": "3", "bits": "None"}, paper={"finite_size": {"symbols": "null"}})
    assert overridden == load("system: {snr_db: 3, bits: unquantized}\npaper: {finite_size: {symbols: }}")
    assert overridden.system.users == 50
    assert overridden.paper["finite_size"].symbols is None


@pytest.mark.parametrize("preset", ["smoke", "precise", "paper"])
def test_a_preset_by_name_or_by_file(root, preset):
    by_name = load_config(root, overrides={"preset": preset.upper()})
    assert by_name == load_config(root, [root / "workflow" / "presets" / f"{preset}.yaml"])
    assert by_name.run == preset


def test_a_new_experiment_needs_no_line_in_a_preset(root, tmp_path):
    shutil.copytree(root / "workflow", tmp_path / "workflow")
    entry = (
        "  new: {sweep: {bits: [1, 2]}, receivers: zf, blocks: 10, variants: {paper: {sweep: {bits: 3}}}}\n"
    )
    (tmp_path / "config.yaml").write_text((root / "config.yaml").read_text() + entry)

    def new(**overrides):
        study = load_config(tmp_path, overrides=overrides).paper["new"]
        return study.blocks, study.sweep["bits"]

    assert [new(), new(preset="smoke"), new(effort="3")] == [(10, [1, 2]), (2, [1, 2]), (30, [1, 2])]
    assert 10 < new(preset="precise")[0] < new(preset="paper")[0]
    assert new(preset="paper", paper={"new": {"blocks": "7"}}) == (7, [3])
    (tmp_path / "config.yaml").write_text((root / "config.yaml").read_text() + entry.replace("paper", "papr"))
    with pytest.raises(
        ValueError, match=r"paper\.new\.variants: got .*papr.*allowed: .*smoke, precise, paper"
    ):
        new()


@pytest.mark.slow
def test_the_default_runs_savings_yield_to_stated_blocks(load):
    assert load().paper["ser_simulated"].errors
    for stated in (load("blocks: 500"), load("paper: {ser_simulated: {blocks: 500}}")):
        study = stated.experiment("ser_simulated").study
        assert (study.blocks, study.errors, study.error_free_blocks) == (500, None, None)


def test_the_precise_preset_gives_up_only_on_points_beyond_the_papers_blocks(root, archive):
    plan = plan_studies(load_config(root, overrides={"preset": "precise"}))["ser_simulated"]
    study, cells = plan.experiment.study, plan.experiment.cells()
    assert (study.blocks, study.precision, plan.experiment.limits) == (10_000, 0.1, {})
    assert len(plan.shards) < 80
    assert plan.experiment.out_of_reach
    for point, receiver, _ in (cells[cell] for cell in plan.experiment.out_of_reach):
        at = archive["ser_simulated"].sel(bits=point.bits, snr_db=point.snr_db, receiver=receiver.name)
        assert at.symbol_errors == 0 or at.blocks > study.error_free_blocks


@pytest.mark.parametrize("preset", [[], ["preset=smoke"], ["preset=precise", "blocks=7"]])
def test_an_edited_copy_of_the_config_acts_as_the_edit_would(root, tmp_path, preset):
    text = (root / "config.yaml").read_text(encoding="utf-8")
    text = text.replace("seed: 0", "seed: 1").replace("  correlated_array:", "  renamed:")
    (tmp_path / "config.yaml").write_text(text, encoding="utf-8")
    shutil.copytree(root / "workflow", tmp_path / "workflow")
    config = load_config(root, [tmp_path / "config.yaml"], preset)
    assert config == load_config(tmp_path, [], preset)
    assert (config.seed, list(config.studies)) == (1, ["pilot_budget", "renamed"])


def test_quotes_keep_an_option_of_the_users_as_text(root):
    config = load_config(root, [], ["studies={x: {receivers: {name: 'mine:detect', tag: '7', depth: 7}}}"])
    assert config.studies["x"].receivers[0].options == {"tag": "7", "depth": 7}


def test_the_paper_preset_makes_hundreds_of_jobs(root):
    plans = plan_studies(load_config(root, overrides={"preset": "paper"}))
    assert plans["ser_simulated"].experiment.study.blocks == 10_000
    assert {end for _, _, end in plans["ser_simulated"].experiment.cells()} == {sys.maxsize}
    assert not plans["ser_simulated"].experiment.out_of_reach
    assert not plans["ser_simulated"].experiment.study.precision
    assert 100 <= sum(len(plan.shards) for plan in plans.values()) < 1000


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sede: 1", r"unknown key 'sede'. Did you mean 'seed'"),
        ("system: {antenas: 3}", r"system: unknown key 'antenas'. Did you mean 'antennas'"),
        ("paper: {ser_simulation: {blocks: 3}}", r"Did you mean 'ser_simulated'"),
        (
            "paper: {ser_theory: {sweep: {snr: 3}}}",
            r"ser_theory.sweep: unknown key 'snr'. Did you mean 'snr_db'",
        ),
        ("paper: {ser_theory: {sweep: {bits: null}}}", r"ser_theory.sweep: got the keys \['snr_db'\]"),
        ("paper: {ser_theory: null}", "paper.ser_theory: it was removed"),
        ("paper: null", r"paper\.\w+: it was removed"),
        ("preset: precise\nsystem: {antennas: 5e4}", r"antennas is 50000, which does not suit paper\."),
        ("system: {data: 1e6}", r"system.data is 1000000, which does not suit paper.* allowed: 64 GB"),
        ("studies: {x: {receivers: zf, errors: 100}}", r"studies.x: errors .* go by the theory"),
        ("effort: much", r"effort: got 'much'; allowed: a positive number"),
        ("seed: 1\nseed: 2", r"line 2: duplicate key 'seed'"),
        ("blocks: 0", r"blocks: got '0'; allowed: a whole number from 1"),
        ("blocks: true", r"blocks: got 'true'"),
        ("system: {snr_db: nan}", r"system.snr_db: got 'nan'"),
        ("system: {snr_db: '7,5'}", r"system.snr_db: got '7,5'"),
        ("system: {bits: 2.5}", r"system.bits: got '2.5'; allowed: 1 to 12, or unquantized"),
        ("system: {constellation: 8psk}", r"got '8psk'; allowed: qpsk"),
        ("system: {gains: [1, 2, 3]}", r"gains has 3 values; allowed: a number that divides users"),
        ("system: {correlation: 0.5}", r"theory assumes.*correlation"),
        ("system: 5", r"system: got '5'; allowed: a mapping"),
        ("run: ../elsewhere", r"run: got '../elsewhere'; allowed: a name, not a path"),
        ("run: '$(date)'", r"run: got"),
        ("run: Archive", r"any name but archive"),
        ("preset: fast", r"preset: got 'fast'; allowed: paper, precise, smoke"),
        ("blocks: 1e9", r"blocks is 1000000000, whose records need about .* GB"),
        ("system: {antennas: 1e7}", r"system.antennas is 10000000; allowed: up to 100000.* GB"),
        (
            "studies: {x: {system: {antennas: 1e5, data: 1e5}, receivers: jcd}}",
            r"studies.x.* GB; allowed: 64",
        ),
        ("studies: {x: {sweep: {snr_db: {from: 0, to: 9, by: 1e-9}}}}", r"snr_db.* GB.*allowed: 1 to 20000"),
        ("studies: {x: {sweep: {snr_db: [1, 1.0]}, receivers: zf}}", r"none of them twice"),
        ("studies: {x: {sweep: {pilots: 5, beta_t: 2}, receivers: zf}}", r"set the same thing"),
        ("studies: {x: {title: empty}}", r"neither predictions nor receivers"),
        ("studies: {x: {receivers: posterior_from_truth}}", r"got 'posterior_from_truth'; allowed: jcd"),
        ("studies: {x: {receivers: {name: zf, sweeps: 9}}}", r"zf has no option sweeps"),
        ("studies: {x: {receivers: 'absent:f'}}", r"studies.x: receivers: got 'absent:f'"),
        ("studies: {x: {receivers: zf, system: {channels: absent.npy}}}", r"absent.npy does not exist"),
        ("studies: {csir_gap: {receivers: zf}}", r"another study has this name"),
        ("- a list", r"allowed: lines of `key: value`"),
        ("seed: [1", r"overlay.yaml"),
        ("a: &a [*a]", r"alias contains itself"),
        (b"run: Gr\xf6\xdfe", r"byte 7 is not valid text"),
    ],
)
def test_refusals_name_the_cause(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


def test_channels_of_another_power_are_reported_before_the_run(load, tmp_path, capsys):
    np.save(tmp_path / "weak.npy", 1e-4 * np.random.default_rng(0).standard_normal((200, 50)))
    load(f"studies: {{x: {{receivers: zf, system: {{channels: '{tmp_path / 'weak.npy'}'}}}}}}")
    assert re.search(r"studies.x: Warning: the channels are 80.\d dB below", capsys.readouterr().err)


def test_a_notebook_without_its_dataset_is_left_out(root, capsys):
    outputs = plan_outputs(root / "notebooks", ["pilot_error", "ser_theory"])
    assert outputs["table1"] == ("pilot_error",)
    assert "fig5_ser" not in outputs
    assert "fig5_ser.ipynb is left out: the config has no 'ser_simulated'" in capsys.readouterr().err


def test_a_later_layer_overrules_a_rival_key(load):
    config = load(
        "studies: {x: {system: {thresholds: [0, 1], beta_t: 2}, receivers: zf,"
        " sweep: {size: 10, case: {a: {}, b: {bits: 3, pilots: 25}}}}}"
    )
    a, b = config.experiment("x").points()
    assert (a.users, a.antennas, a.pilots, a.data, a.thresholds) == (10, 40, 20, 90, (0, 1))
    assert (b.pilots, b.bits, b.thresholds) == (5, 3, ())


def test_the_config_knows_the_librarys_names():
    assert all(hasattr(import_module(ReceiverSpec(name=name).module), name) for name in PROBE_OPTIONS)
    assert set(PREDICTIONS) > set(SCHEMES)


def test_planning_a_run_imports_no_numerics(root):
    code = (
        "import sys, pathlib; from qmimo.config.load import *; from qmimo.workflow.plan import *;"
        "plan_studies(load_config(pathlib.Path(), overrides={'preset': 'paper'}));"
        "print({'numpy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True) == "set()\n"
