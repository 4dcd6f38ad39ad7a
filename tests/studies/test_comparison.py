"""A user's own receiver, from its options to the sentence that it gains so many dB."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pydantic import ValidationError
from scipy.stats import norm

from qmimo import System, simulate
from qmimo.config.receiver import Quoted
from qmimo.config.study import Experiment
from qmimo.plot.tables import comparison_text, save_comparison
from qmimo.studies.comparison import compare
from qmimo.studies.live import simulate_study
from qmimo.studies.merge import summarize_study
from qmimo.studies.receivers import require_runnable
from qmimo.studies.shards import simulate_shard

BASE = {"users": 2, "antennas": 8, "pilots": 4, "data": 50, "snr_db": 5}
LINK = System(1, 1, 0, 2000, 0, channels=np.ones((1, 1)))
MINE = """
import numpy as np
CALLS = []

def detect(received, pilots, system, shrink=1.0, iterations=1, tolerance=None, tag=None, alpha=1):
    CALLS.append((shrink, iterations, tolerance, tag))
    channel = received[:, : system.pilots] @ np.linalg.pinv(pilots)
    return shrink * np.linalg.pinv(channel) @ received[:, system.pilots :]

def bare(received, pilots, system):
    return received[:2, system.pilots :]
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "leaves.py").write_text("raise SystemExit(2)")
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("mine")
    del sys.modules["mine"]


def experiment(**study):
    return Experiment(base=BASE, study={"blocks": 2} | study, seed=1)


def in_parts(whole):
    """As the workflow runs it, with each part's settings sent as JSON."""
    texts = (part.only("receivers").model_dump_json(exclude_defaults=True) for part in whole.parts())
    jobs = map(Experiment.model_validate_json, texts)
    return summarize_study(whole, *(simulate_shard(job, "", 0, whole.study.blocks, None) for job in jobs))


def slicer(received, pilots, system):
    return received


def noisy(received, pilots, system, rng, more):
    return received + rng.normal(size=(*received.shape, 2)) @ [1, 1j] * np.sqrt(more * system.noise / 2)


def test_compare_finds_the_textbook_snr_and_a_known_loss():
    receivers = {"plain": slicer, "same": slicer, "noisy": {"name": noisy, "more": 0.5}}
    found = compare(LINK, receivers, snr_db=[12, 6, 8, 10], ser=0.01, blocks=20, seed=0)
    textbook, loss = 20 * np.log10(norm.ppf(0.99**0.5)), 10 * np.log10(1.5)
    plain = found.sel(receiver="plain", reference="noisy")
    assert plain.required_snr_db_low < textbook < plain.required_snr_db_high < textbook + 0.2
    assert loss - 0.25 < plain.gain_db_low < loss < plain.gain_db_high
    twin = found.sel(receiver="plain", reference="same")
    assert twin.gain_db_low == twin.gain_db == twin.gain_db_high == 0
    alone = simulate(replace(LINK, snr_db=8), slicer, blocks=20, seed=0)
    assert all(
        plain[name].sel(snr_db=8).values.tolist() == alone[name].values.tolist()
        for name in ("ser", "user_ser")
    )
    assert all({"long_name", "units"} <= set(v.attrs) for v in found.variables.values())


def test_a_study_with_a_target_gives_compares_numbers_and_a_table(tmp_path):
    odd = r"=1 & 5% \x_y"
    receivers = [{"name": "zf", "label": odd}, "lmmse"]
    sweep = {"snr_db": [-4, 0, 4], "antennas": [8, 1]}
    study = in_parts(experiment(receivers=receivers, sweep=sweep, target={"ber": "5e-2"}, blocks=8))
    found = compare(System(**BASE), receivers, snr_db=[-4, 0, 4], ber=0.05, blocks=8, seed=1)
    for name in ("required_snr_db", "required_snr_db_low", "gain_db", "gain_db_high"):
        assert found[name].notnull().all() and study[name].sel(antennas=1).isnull().all()
        assert np.array_equal(study[name].sel(antennas=8), found[name])

    save_comparison(study, f"{tmp_path}/t")
    row = pd.read_csv(tmp_path / "t.csv").iloc[1]
    assert (row.antennas, row.receiver, row.reference) == (8, f"'{odd}", "lmmse")
    assert row.gain_db == pytest.approx(gain := found.gain_db.values[0, 1])
    latex = (tmp_path / "t.tex").read_text()
    assert r"8 & =1 \& 5\% \textbackslash{}x\_y & $" in latex and f"-- & ${gain:z.2f}$" in latex
    assert "stays above" in latex and f"It gains {gain:z.2f} dB" in comparison_text(found)[0]


@pytest.mark.parametrize(
    "bad",
    [
        {"ser": None},
        {"ber": 0.1},
        {"ser": 2},
        {"snr_db": 3},
        {"snr_db": [0, 0, 1]},
        {"snr_db": [0, np.inf]},
        {"receivers": "zf"},
        {"receivers": ["zf", "zf"]},
        {"system": replace(LINK, constellation="gaussian")},
    ],
)
def test_bad_arguments(bad):
    good = {"system": LINK, "receivers": ["zf"], "snr_db": [0, 1], "ser": 0.1, "blocks": 1, "seed": 0}
    with pytest.raises(ValueError, match=next(iter(bad))):
        compare(**good | bad)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("3", 3), ("1e-3", 1e-3), ("inf", np.inf), ("true", True), ("null", None), ("relu", "relu"),
     (Quoted("3"), "3"), (Quoted('"a"'), '"a"'), (["1", {"a": "2.0"}], [1, {"a": 2.0}])],
)  # fmt: skip
def test_an_option_reaches_the_function_as_python_would_pass_it(mine, typed, meant):
    in_parts(
        experiment(receivers={"name": "mine:detect", "tag": typed, "tolerance": "7", "files": "x"}, blocks=1)
    )
    assert repr(mine.CALLS) == repr([(1.0, 1, 7, meant)])


def test_a_swept_option_goes_to_the_receivers_that_take_it(mine):
    receivers = ["mine:bare", "jcd", {"name": "mine:detect", "shrink": 5}, "zf"]
    sweep = {"shrink": ["1", "-1"], "max_iterations": {"from": 1, "to": 9, "by": 8}, "iterations": [3]}
    whole = experiment(receivers=receivers, sweep=sweep)
    found = in_parts(whole)
    assert {call[:2] for call in mine.CALLS} == {(1, 3), (-1, 3)}
    assert found.ser.dims == ("receiver", "shrink", "max_iterations", "option_iterations")
    turned = found.ser.sel(receiver="mine:detect").values
    assert (turned[0] < 0.2).all() and (turned[1] > 0.8).all()
    assert (found.iterations.sel(receiver="jcd", max_iterations=1) == 1).all()
    assert (found.iterations.sel(receiver="jcd", max_iterations=9) > 1).all()
    xr.testing.assert_equal(found, simulate_study(whole, 1).drop_dims("block"))
    ours = experiment(receivers=["jcd", "zf"], sweep={"max_iterations": [1, 9]})
    assert whole.parts()[0] == ours


def test_a_part_keeps_the_limits_of_its_own_cells():
    whole = experiment(receivers=["a:b", "jcd", "zf"], sweep={"snr_db": [0, 1], "depth": [1, 2]})
    whole = whole.model_copy(update={"limits": {1: 8, 4: 8}, "out_of_reach": (7, 10)})
    assert [(part.limits, part.out_of_reach) for part in whole.parts()] == [({0: 8}, (2,)), ({}, ())]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"receivers": {"name": "zf", "depth": 3}}, "unknown key 'depth'"),
        ({"receivers": {"name": "zf", "files": "w.pt"}}, "zf has no option files"),
        ({"receivers": "zf", "sweep": {"max_iterations": [1]}}, "unknown key 'max_iterations'"),
        ({"receivers": "jcd", "sweep": {"max_iterations": [0]}}, "max_iterations: got 0"),
        ({"receivers": "zf", "target": {"ser": 0.1}}, "two or more snr_db"),
        ({"receivers": "zf", "target": 0.1}, "one of ser and ber"),
        ({"receivers": "zf", "width": "narrow"}, "column, page"),
    ],
)
def test_a_study_that_cannot_be_is_refused(study, message):
    with pytest.raises(ValidationError, match=message):
        experiment(**study)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"receivers": {"name": "mine:detect", "shrnk": 1}}, "mine:detect.*'shrnk'"),
        ({"receivers": {"name": "mine:bare", "known_channel": True}}, "mine:bare.*'channel'"),
        ({"receivers": {"name": "mine:bare", "files": "absent.pt"}}, "absent.pt"),
        ({"receivers": "mine:detect", "sweep": {"snr": [1]}}, "Did you mean 'snr_db'"),
        ({"receivers": "leaves:detect"}, "leaves:detect.*SystemExit"),
    ],
)
def test_what_would_stop_the_first_block_is_refused_before(mine, study, message):
    with pytest.raises(ValueError, match=message):
        require_runnable(experiment(**study))


def test_a_key_of_both_the_system_and_the_function_is_pointed_out(mine):
    with pytest.warns(UserWarning, match="write option_alpha"):
        require_runnable(experiment(receivers="mine:detect", sweep={"alpha": [2]}))


def test_pilots_in_a_block_of_fixed_length_are_paid_for():
    found = in_parts(experiment(receivers="zf", system={"block_length": 40}, sweep={"pilots": [4, 30]}))
    assert (found.net_rate / found.rate).values.ravel() == pytest.approx([36 / 40, 10 / 40])


def test_an_ofdm_study_counts_every_active_subcarrier_and_refuses_flat_receivers():
    system = {"subcarriers": 16, "active": 12, "taps": 2, "data": 3}
    assert experiment(receivers="lmmse", system=system, symbols=720).cells()[0][2] == 10
    for name in ("zf", "trace"):
        with pytest.raises(ValueError, match=f"{name} does not cover OFDM"):
            experiment(receivers=name, system=system).cells()
