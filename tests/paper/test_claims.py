import json
from dataclasses import replace

import numpy as np
import pytest

from qmimo.montecarlo.intervals import Interval
from qmimo.paper import judge
from qmimo.paper.judge import CORRECTED, DOES_NOT_APPLY, INCONCLUSIVE, NOT_REPRODUCED, REPRODUCED, judge_all
from qmimo.paper.outputs import OUTPUTS
from qmimo.paper.published import claims


@pytest.fixture(scope="module")
def verdicts(archive):
    return {name: judgement.verdict for name, judgement in judge_all(archive).items()}


def test_every_claim_has_one_test_a_reason_and_a_place():
    assert len(claims()) >= 30
    for claim in claims().values():
        assert (claim.value is not None) + np.isfinite(claim.at_most) + np.isfinite(claim.at_least) == 1
        assert (claim.value is None) == bool(claim.words)
        assert claim.figure in OUTPUTS
        assert " " in claim.reason


def test_every_claim_applies_to_the_papers_system(verdicts):
    assert DOES_NOT_APPLY not in verdicts.values()


@pytest.mark.parametrize(
    ("claim", "before", "dataset", "prefix", "factor"),
    [
        ("snr_2_bits", REPRODUCED, "ser_theory", "theory_ser", 1.3),
        ("table1_4", CORRECTED, "pilot_error", "c_b", 1.001),
        ("agreement_csir", CORRECTED, "ser_simulated", "ser", 3),
        ("pilot_channel_theory", REPRODUCED, "pilot_error_simulated", "mse_h", 0.5),
        ("decoupling_channel", CORRECTED, "decoupling", "channel_distance", 100),
    ],
)
def test_a_perturbed_dataset_flips_the_verdict(archive, verdicts, claim, before, dataset, prefix, factor):
    data = archive[dataset]
    changed = data.assign({name: data[name] * factor for name in data.data_vars if name.startswith(prefix)})
    assert verdicts[claim] == before
    assert judge_all(archive | {dataset: changed})[claim].verdict == NOT_REPRODUCED


def test_a_perturbed_dataset_can_also_bear_a_claim_out(archive, verdicts):
    data = archive["step_sweep"]
    changed = data.assign(least_distortion_step=data.least_distortion_step * 1.008 / 0.9957)
    assert verdicts["least_distortion_step"] == NOT_REPRODUCED
    assert judge_all(archive | {"step_sweep": changed})["least_distortion_step"].verdict == REPRODUCED


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (0.1, 0.9, REPRODUCED),
        (0.9, 1.1, INCONCLUSIVE),
        (1.1, 2, NOT_REPRODUCED),
        (np.nan, np.nan, INCONCLUSIVE),
    ],
)
def test_a_verdict_needs_the_whole_interval(low, high, verdict):
    claim = replace(claims()["fit_loss"], at_most=1)
    assert judge._compare(claim, Interval((low + high) / 2, low, high))[1] == verdict


@pytest.mark.parametrize("change", [{"antennas": 100}, {"step": 0.4}, {"gains": [1, 2]}, {"pilot_power": 2}])
def test_another_system_is_not_judged(archive, change):
    config = json.loads(archive["ser_theory"].attrs["config"])
    config["base"] |= change
    found = judge_all(archive | {"ser_theory": archive["ser_theory"].assign_attrs(config=json.dumps(config))})
    assert found["snr_2_bits"].verdict == DOES_NOT_APPLY
    assert found["table1_2"].verdict == REPRODUCED


def test_a_point_that_the_run_left_out_is_not_judged(archive):
    found = judge_all(archive | {"ser_theory": archive["ser_theory"].drop_sel(bits=3)})
    assert (found["snr_3_bits"].verdict, found["snr_2_bits"].verdict) == (DOES_NOT_APPLY, REPRODUCED)


def test_of_two_chains_that_did_not_meet_the_lower_counts_against_the_theory(archive):
    data = archive["optimum_gaussian"]
    apart = archive | {"optimum_gaussian": data.assign(settled=0 * data.settled)}
    chains = data.sel(size=50, scheme="jcd", receiver=["posterior", "posterior_from_truth"])
    lower = (chains.mse_x.min("receiver") / chains.theory_mse_x).max().item()
    assert judge_all(apart)["theory_optimal_gaussian"].figure.mean == pytest.approx(100 * (lower - 1))
