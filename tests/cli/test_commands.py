import csv
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import qmimo
from qmimo import Quantizer, System
from qmimo.cli.app import EXAMPLES
from qmimo.cli.options import ALL
from qmimo.config.system import SystemSpec

ROOT = Path(__file__).parents[2]
SMALL = "--users 4 --antennas 16 --pilots 8 --data 20"
OWN = """
import os, signal
import numpy as np
calls = 0

def guess(received, pilots, system):
    return np.full((system.users, system.data), 1 + 1j)

def interrupted(received, pilots, system):
    global calls
    calls += 1
    if calls == 5:
        signal.raise_signal(signal.SIGINT)
    return guess(received, pilots, system)

def exits(received, pilots, system):
    raise SystemExit(0)

def broken(received, pilots, system):
    return {}["missing"]
"""


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=600)


@pytest.fixture
def own_module(tmp_path):
    (tmp_path / "own_detector.py").write_text(OWN)
    yield
    sys.modules.pop("own_detector", None)


def test_help_loads_nothing_heavy():
    done = python(
        "import sys, contextlib; from qmimo.cli.app import main, EXAMPLES\n"
        "for command in [[], *([name] for name in EXAMPLES)]:\n"
        "    with contextlib.suppress(SystemExit): main([*command, '--help'])\n"
        "assert not {'numpy', 'numba', 'scipy', 'xarray'} & set(sys.modules)"
    )
    assert done.returncode == 0, done.stderr


def test_the_commands_import_none_of_the_extras():
    done = python(
        "import sys; sys.modules.update(dict.fromkeys(['yaml', 'snakemake', 'matplotlib', 'jinja2']))\n"
        "import qmimo.cli.predict, qmimo.cli.estimate, qmimo.cli.design, qmimo.cli.init\n"
        "from qmimo.cli.app import main; main(['simulate', '--plot', 'never'])"
    )
    assert done.returncode == 2 and "pip install matplotlib" in done.stderr, done.stderr


@pytest.mark.parametrize("command", EXAMPLES)
def test_help_shows_an_example(qmimo_command, command):
    assert EXAMPLES[command] in qmimo_command(f"{command} --help").out
    assert EXAMPLES[command] in qmimo_command("--help").out


def test_every_key_of_a_system_is_an_option():
    assert set(SystemSpec.model_fields) - set(ALL) == {"size", "alpha", "beta_t", "beta_d"}


def test_predict_gives_the_librarys_numbers(qmimo_command):
    done = qmimo_command("predict --bits 2 --snr-db -2:9:7 --snr-db 9 --scheme JCD,pilot_only -o p.CSV")
    assert "0.001363" in done.out
    rows = list(csv.DictReader(Path("p.CSV").read_text().splitlines()))
    assert sorted(float(row["snr_db"]) for row in rows) == [-2, -2, 7, 7, 9, 9]
    for row in rows:
        system = System(50, 200, 50, 450, float(row["snr_db"]), adc=Quantizer.uniform(2, 0.5))
        assert float(row["theory_ser"]) == qmimo.predict(system, row["scheme"]).ser


def test_predict_cautions_where_the_theory_is_out_of_reach(qmimo_command):
    assert "promises far more" in qmimo_command("predict --pilots 1").err
    assert not qmimo_command("predict").err
    wide = qmimo_command("predict --users 8 --pilots 1 --data 13 --subcarriers 128 --taps 8")
    assert wide.status == 0 and "promises far more" not in wide.err


def test_simulate_gives_the_librarys_numbers(qmimo_command):
    line = f"simulate {SMALL} --bits 2 --snr-db 0,3 --receiver zf,jcd --blocks 70 --precision 0.2 --seed 3"
    assert (
        qmimo_command(f"{line} -o 'new folder/s.nc'").status == qmimo_command(f"{line} -o s.csv").status == 0
    )
    dataset = qmimo.open_dataset("new folder/s.nc")
    assert all({"long_name", "units"} <= set(variable.attrs) for variable in dataset.variables.values())
    rows = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert len(rows) == 4 and dataset.blocks.min() < 70
    for row in rows:
        system = System(4, 16, 8, 20, float(row["snr_db"]), adc=Quantizer.uniform(2, 0.5))
        expected = qmimo.simulate(system, row["receiver"], blocks=70, seed=3, precision=0.2)
        found = dataset.sel(receiver=row["receiver"], snr_db=system.snr_db)
        for name in ("ser", "ser_high", "mse_h", "blocks"):
            assert found[name] == float(row[name]) == expected[name]
        assert row["theory_ser"] == (repr(qmimo.predict(system).ser) if row["receiver"] == "jcd" else "")


@pytest.mark.parametrize(
    "options", ["--constellation gaussian", "--correlation 0.5", "--data 0", "--gains 1,2"]
)
def test_simulate_without_an_ser_or_a_theory(qmimo_command, options):
    done = qmimo_command(f"simulate --users 2 --antennas 8 --pilots 4 --blocks 2 {options} -o s.nc")
    assert done.status == 0 and "mse_h" in done.out
    assert ("theory" in done.out) == ("correlation" not in options)


@pytest.mark.parametrize("command", ["predict", "simulate --blocks 2"])
def test_pilots_are_swept_within_a_block(qmimo_command, command):
    done = qmimo_command(f"{command} --users 4 --antennas 16 --block-length 40 --pilots 8,16")
    assert "data=" not in done.out and re.search(r"8 +32 .*\n.* 16 +24 ", done.out)


def test_simulate_plots(qmimo_command):
    assert qmimo_command(f"simulate {SMALL} --snr-db 0,2 --blocks 3 --plot 2.5dB.png").status == 0
    assert Path("2.5dB.png").read_bytes().startswith(b"\x89PNG") and Path("2.5dB.pdf").is_file()


@pytest.mark.usefixtures("own_module")
def test_own_receiver_is_found_in_the_working_folder(qmimo_command):
    assert qmimo_command(f"simulate {SMALL} --receiver own_detector:guess -o s.nc").status == 0
    assert qmimo.open_dataset("s.nc").ser.item() == pytest.approx(0.75, abs=0.03)
    done = qmimo_command(f"simulate {SMALL} --receiver own_detector:broken")
    assert done.status == 2 and re.search(r"own_detector.py, line 20: KeyError.*\n.*index=0", done.err)
    for command in (f"simulate {SMALL}", f"design snr --ser 0.1 {SMALL}"):
        done = qmimo_command(f"{command} --receiver own_detector:exits --workers 1")
        assert done.status == 2 and re.search(r"exits.*exit\(0\)", done.err)
        assert (
            "line 20: KeyError" in qmimo_command(f"{command} --receiver own_detector:broken --workers 1").err
        )


def test_a_target_gives_the_librarys_comparison(qmimo_command):
    line = f"simulate {SMALL} --snr-db -2:3:7 --receiver zf,jcd --blocks 20 --target-ser 0.03 --workers 1"
    done = qmimo_command(f"{line} -o s.csv")
    found = qmimo.compare(
        System(4, 16, 8, 20, 0), ["zf", "jcd"], snr_db=[-2, 1, 4, 7], ser=0.03, blocks=20, seed=0, workers=1
    )
    gain = found.gain_db.sel(receiver="jcd", reference="zf").item()
    rows = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert gain > 0 and f"gains {gain:.2f} dB" in done.out
    assert len(rows) == 8 and {float(row["gain_db_over_zf"]) for row in rows} == {0, gain}


@pytest.mark.usefixtures("own_module")
def test_ctrl_c_keeps_what_is_done(qmimo_command, request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    done = qmimo_command(f"simulate {SMALL} --snr-db 0,5 --receiver own_detector:interrupted -o s.nc")
    dataset = qmimo.open_dataset("s.nc")
    assert done.status == 130 and "interrupted" in dataset.attrs
    assert dataset.blocks.values.tolist() == [[2, 2]]
    expected = qmimo.simulate(System(4, 16, 8, 20, 0), "own_detector:guess", blocks=2, seed=0)
    assert dataset.ser[0, 0] == expected.ser
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict --bits 13", "--bits: got '13'; allowed: 1 to 12"),
        ("predict --snr-db nan", "--snr-db: got 'nan'"),
        ("predict --snr-db 0:10:2", "FROM:BY:TO"),
        ("predict --snr-db 0:0.0001:15", "has 150001 values"),
        ("predict --snr-db 15:1:0", "rising range"),
        ("predict --snr-db 1,1", "twice"),
        ("predict --taps 4", "up to subcarriers = 1"),
        ("predict --subcarriers 8 --active 9", "up to subcarriers = 8"),
        ("predict --subcarriers 8 --active -4,4", "index 4; allowed: -4 to 3"),
        ("predict --subcarriers 8 --active 1:3", "FROM:BY:TO"),
        ("predict --subcarriers 8 --taps 0,-3", "not in dB"),
        ("predict --block-length 40", "up to block_length = 40"),
        ("predict --block-length 400 --data 3", "same thing"),
        ("predict --step 0.3", "--step has no effect without --bits"),
        ("predict --bits 2 --thresholds 0", "same thing"),
        ("predict --gains 1,2,3", "divides users"),
        ("predict --scheme best", "--scheme: got 'best'"),
        ("predict --correlation 0.5", "simulate it instead"),
        ("predict -o table.xlsx", ".nc or .mat or .csv"),
        ("simulate --antennas 1e9", "GB"),
        ("simulate --target-ser 0.1", "--target-ser: it has no curves"),
        ("simulate --target-ser 0 --snr-db 0:1:3", "--target-ser: got 0"),
        ("simulate --blocks 0", "--blocks: got 0"),
        ("simulate --blocks 99999999999", "GB"),
        ("simulate --receiver best", "--receiver: got 'best'"),
        ("simulate --receiver posterior_from_truth", "must be one of"),
        ("simulate --receiver absent:f", "absent"),
        ("simulate --known-channel", "none of these receivers"),
        ("simulate --channels absent.npy", "absent.npy"),
        ("simulate --blocks 1000000 -o file/s.nc", "cannot write"),
        ("init file", "file"),
    ],
)
def test_bad_input_gets_a_message(qmimo_command, line, message):
    Path("file").touch()
    done = qmimo_command(line)
    assert done.status == 2 and message in done.err


def test_own_channels_are_simulated(qmimo_command):
    np.save("a,b.npy", np.zeros((16, 4)))
    qmimo_command(f"simulate {SMALL} --channels a,b.npy --receiver lmmse --blocks 20 -o s.nc")
    assert qmimo.open_dataset("s.nc").ser.item() > 0.7


def test_a_pool_from_matlab_with_power_control_and_the_optimal_step(qmimo_command):
    pool = np.random.default_rng(0).normal(size=(16, 30, 2)) @ [1e-5, 1e-5j]
    scipy.io.savemat("a.mat", {"site": {"H": pool, "G": pool[:, :4]}})
    line = (
        f"simulate {SMALL} --channels a.mat --power-control --bits 3 --step optimal --receiver zf --blocks 4"
    )
    assert "--channel-name" in qmimo_command(line).err
    assert "least distortion" in qmimo_command(f"{line} --channel-name site.H --labels 3gpp -o s.nc").err
    found = qmimo.open_dataset("s.nc")
    assert found.ser.item() < 0.3 and "least distortion" in found.step.comment


def test_init_copies_the_workflow_and_keeps_the_users_files(qmimo_command):
    folder = Path("my études")
    assert qmimo_command("init 'my études'").status == 0
    for name in ("Snakefile", "config.yaml", "workflow/rules/data.smk", "profiles/default/config.yaml"):
        assert (folder / name).read_bytes() == (ROOT / name).read_bytes()
    (folder / "config.yaml").write_text("mine")
    (folder / "Snakefile").unlink()
    done = qmimo_command("init 'my études'")
    assert (folder / "config.yaml").read_text() == "mine" and (folder / "Snakefile").is_file()
    assert done.out.count("Kept") == 1 and "config.yaml" in done.out


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path, monkeypatch):
    import nbformat

    from qmimo.workflow.notebooks import execute_notebook

    source = ROOT / "docs" / "tutorial.ipynb"
    assert all(cell.outputs for cell in nbformat.read(source, 4).cells if "print(" in cell.source)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))  # so that it is restored afterwards
    execute_notebook(source, tmp_path / "tutorial.ipynb", {"datasets": [], "output": "tutorial"})
    outputs = [out for cell in nbformat.read("tutorial.ipynb", 4).cells for out in cell.get("outputs", [])]
    assert any("image/png" in out.get("data", {}) for out in outputs)
