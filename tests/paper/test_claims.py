"""Verdicts follow from the data. Each test sets the data that it needs, whatever the archive found."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from qmimo.datasets import save_dataset
from qmimo.montecarlo.intervals import Interval
from qmimo.paper import findings, judge
from qmimo.paper.claims.evidence import Run
from qmimo.paper.derived import CHAINS, sampled_optimum
from qmimo.paper.findings import Finding
from qmimo.paper.judge import CORRECTED, DOES_NOT_APPLY, INCONCLUSIVE, NOT_REPRODUCED, REPRODUCED, Judgement
from qmimo.paper.outputs import read_outputs
from qmimo.paper.published import claims, published
from qmimo.plot.optimum import converged


def check(name, datasets):
    return judge.judge(claims()[name], Run(datasets))


def exactly(data, **metrics):
    """The dataset with these metrics, and intervals of no width."""
    return data.assign({name + end: v for name, v in metrics.items() for end in ("", "_low", "_high")})


def gaussian_run(archive, bound, attained):
    """A run whose bound and receiver are these multiples of the theory of JCD, for random pilots."""
    theory, design = archive["error_bound"], archive["pilot_design"]
    curves = theory.theory_mse_x.sel(snr_db=design.snr_db).reset_coords(drop=True)
    curves = curves.reindex(case=design.case).fillna(curves.isel(case=0, drop=True))
    design = design.sel(bits=curves.bits)
    known, joint, alone = (curves.sel(scheme=x, drop=True) for x in ("perfect_csir", "jcd", "pilot_only"))
    errors = xr.where(design.receiver == "perfect_csir", known, attained * joint)
    return {
        "error_bound": theory,
        "pilot_design": exactly(design, mse_x=errors).assign(
            theory_mse_x=(bound * joint).expand_dims(scheme=["lower_bound"])
        ),
        "pilot_only_data": exactly(
            archive["pilot_only_data"].sel(bits=curves.bits, snr_db=design.snr_db),
            mse_x=alone.isel(case=0, drop=True).expand_dims(receiver=["pilot_only"]),
        ),
    }


def sampled_run(archive, optimum):
    """QPSK at low SNR, with chains that agree and converged, at `optimum` times the theory."""
    data = archive["optimum_qpsk"]
    best = optimum * data.theory_ser.sel(scheme="jcd", drop=True)
    data = exactly(data, optimum=best, ser=best.broadcast_like(data.ser))
    return data.assign(settled=1 + 0 * data.settled, unconverged=0 * data.blocks)


def test_every_check_has_one_test_and_a_reason(root):
    for claim in claims().values():
        assert (claim.value is not None) + np.isfinite(claim.at_most) + np.isfinite(claim.at_least) == 1
        assert (claim.value is None) == bool(claim.words)
        assert " " in claim.reason
    shown = {name for finding in published()["findings"].values() for name in finding["figures"]}
    assert shown <= set(read_outputs(root / "notebooks"))


@pytest.mark.parametrize(
    ("claim", "before", "dataset", "prefix", "factor"),
    [
        ("snr_2_bits", REPRODUCED, "ser_theory", "theory_ser", 1.3),
        ("pilot_constants", CORRECTED, "pilot_error", "c_b", 1.001),
        ("agreement_csir", REPRODUCED, "ser_simulated", "ser", 3),
        ("large_system_limit", REPRODUCED, "finite_size", "ser", 1.3),
        ("decoupling_channel", REPRODUCED, "decoupling", "channel_distance", 100),
    ],
)
def test_a_perturbed_dataset_flips_the_verdict(archive, claim, before, dataset, prefix, factor):
    data = archive[dataset]
    changed = data.assign({name: data[name] * factor for name in data.data_vars if name.startswith(prefix)})
    assert (check(claim, archive).verdict, check(claim, {dataset: changed}).verdict) == (
        before,
        NOT_REPRODUCED,
    )


@pytest.mark.parametrize("claim", ["theory_optimal_gaussian", "gap_unquantized", "jcd_gain_as_drawn"])
def test_the_bound_refutes_and_only_a_receiver_confirms(archive, claim):
    def verdict(bound, attained):
        return check(claim, gaussian_run(archive, bound, attained)).verdict

    assert [verdict(0.9, 1), verdict(0.9, 3), verdict(2, 3)] == [REPRODUCED, INCONCLUSIVE, NOT_REPRODUCED]


def test_fig_9_is_judged_between_the_bound_and_the_receiver(archive):
    def verdicts(bound, attained):
        run = gaussian_run(archive, bound, attained)
        return [check(claim, run).verdict for claim in ("more_pilots", "long_block")]

    few_pilots = xr.where(archive["pilot_design"].pilots == 50, 2, 1).reset_coords(drop=True)
    assert verdicts(few_pilots, few_pilots) == [NOT_REPRODUCED] * 2
    assert verdicts(0.5, few_pilots) == [INCONCLUSIVE] * 2
    assert verdicts(0.9, 0.9) == [REPRODUCED] * 2


def test_the_order_of_the_gaps_is_judged_on_both_scales(archive):
    def verdicts(attained):
        run = gaussian_run(archive, 0.5, attained)
        return [check(claim, run).verdict for claim in ("gap_order", "gap_order_db")]

    assert verdicts(1) == [REPRODUCED] * 2
    assert verdicts(xr.DataArray([1, 1.2], coords={"bits": [1, np.inf]})) == [REPRODUCED, NOT_REPRODUCED]


def test_no_simulated_receiver_or_chain_lies_below_the_bound(archive):
    design = archive["pilot_design"].sel(receiver="jcd_robust", scheme="lower_bound")
    assert (design.mse_x > design.theory_mse_x).all()
    assert (design.mse_x.sel(case="orthogonal") < design.mse_x.sel(case="beta_t_1")).all()
    bound = archive["error_bound"].theory_mse_x.sel(case="beta_t_1", scheme="lower_bound")
    above = archive["optimum_gaussian"].debiased_mse_x.sel(size=50, receiver=list(CHAINS)) / bound
    assert above.size == 12
    assert (above > 1).all()


def test_the_findings_on_gaussian_data_need_no_chain(archive):
    found = findings.find_all({name: archive[name] for name in ("error_bound", "pilot_design")})
    assert [found[name].verdict for name in ("optimum", "csir_gap", "closing_the_gap")] == ["fails"] * 3


def test_a_small_system_decides_nothing(archive):
    found = check("theory_optimal_qpsk", {"optimum_qpsk": sampled_run(archive, 2).sel(size=[12])})
    assert found.verdict == INCONCLUSIVE
    assert "12 users" in found.evidence


def test_a_point_with_one_unconverged_chain_is_never_quoted(archive):
    data = sampled_run(archive, xr.DataArray([5, 1, 1], dims="snr_db"))
    assert check("theory_optimal_qpsk", {"optimum_qpsk": data}).verdict == NOT_REPRODUCED
    one = data.unconverged + (data.snr_db == data.snr_db[0]) * (data.receiver == CHAINS[0])
    for doubtful in (data.assign(unconverged=one), data.assign(settled=1 - one.sum("receiver"))):
        found = check("theory_optimal_qpsk", {"optimum_qpsk": doubtful})
        assert found.verdict == REPRODUCED
        assert "We use the 3 of 5 points" in found.evidence
        assert (converged(doubtful) == sampled_optimum(doubtful, "ser").trusted).all()
    for lacking in (data.assign(unconverged=data.blocks), data.drop_sel(receiver=list(CHAINS))):
        assert check("theory_optimal_qpsk", {"optimum_qpsk": lacking}).verdict == DOES_NOT_APPLY


def test_a_heading_states_our_result_only_under_its_verdict(archive):
    assert all(finding.title not in finding.result for finding in findings.find_all(archive).values())
    confirmed = findings.find_all(gaussian_run(archive, 0.9, 1))["optimum"]
    assert confirmed.result == f"{confirmed.title} The paper's claim: holds"


def test_an_unstated_window_leaves_a_check_open_unless_no_window_could_save_it(archive):
    assert check("fit_coefficients", archive).unstated
    data = archive["optimal_step"]
    tripled = data.assign(a0=3 * data.a0).assign_coords(normalized_step=3 * data.normalized_step)
    assert check("fit_coefficients", {"optimal_step": tripled}).verdict == NOT_REPRODUCED


def test_the_errata_on_interpolation_and_on_shorter_windows(archive):
    for name in ("snr_unquantized", "snr_3_bits", "snr_2_bits"):
        assert f"between whole dB gives {claims()[name].value} dB" in check(name, archive).evidence
    ours, papers, short = np.reshape(
        re.findall(r"−(0\.\d{4})", check("fit_coefficients", archive).evidence), (3, 3)
    )
    assert all(float(short[i]) < float(ours[i]) < float(papers[i]) for i in (1, 2))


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


@pytest.mark.parametrize(
    ("verdicts", "expected"),
    [
        ([REPRODUCED, REPRODUCED], "holds"),
        ([REPRODUCED, CORRECTED], "holds after a misprint"),
        ([CORRECTED, NOT_REPRODUCED, INCONCLUSIVE], "holds in part"),
        ([NOT_REPRODUCED, NOT_REPRODUCED], "fails"),
        ([REPRODUCED, INCONCLUSIVE], "undecidable"),
        ([NOT_REPRODUCED, DOES_NOT_APPLY], "undecidable"),
    ],
)
def test_a_finding_follows_from_its_checks(verdicts, expected):
    finding = Finding("", "", "", (), [Judgement(claims()["fit_loss"], verdict, "") for verdict in verdicts])
    assert finding.verdict == expected
    assert bool(finding.limitation) == (expected == "undecidable")


@pytest.mark.parametrize(
    "change", [{"antennas": 100}, {"step": 0.4}, {"gains": [1, 2]}, {"pilot_power": 2}, {"subcarriers": 8}]
)
def test_another_system_is_not_judged(archive, change):
    config = json.loads(archive["ser_theory"].attrs["config"])
    config["base"] |= change
    changed = archive["ser_theory"].assign_attrs(config=json.dumps(config))
    assert check("snr_2_bits", {"ser_theory": changed}).verdict == DOES_NOT_APPLY


def test_what_the_run_left_out_is_not_judged(archive):
    run = {"ser_theory": archive["ser_theory"].drop_sel(bits=3)}
    verdicts = [check(name, run).verdict for name in ("snr_3_bits", "snr_2_bits", "agreement_jcd")]
    assert verdicts == [DOES_NOT_APPLY, REPRODUCED, DOES_NOT_APPLY]


def test_a_flat_curve_of_simulated_steps_fails(archive):
    flat = exactly(archive["step_sweep_simulated"], ser=0 * archive["step_sweep_simulated"].ser + 0.01)
    assert check("step_simulated", archive).verdict == REPRODUCED
    assert check("step_simulated", {**archive, "step_sweep_simulated": flat}).verdict == NOT_REPRODUCED


def test_a_run_too_small_to_tell_says_so_beside_the_archives_verdict(archive, tmp_path):
    for run, bound in (("archive", 2), ("quick", 0.9)):
        for name, data in gaussian_run(archive, bound, 3).items():
            save_dataset(data, tmp_path / run / f"{name}.nc")
    findings.write_findings(tmp_path / "quick")
    with (tmp_path / "quick/findings.csv").open(encoding="utf-8") as file:
        row = next(row for row in csv.DictReader(file) if "no receiver can reach" in row["finding"])
    assert row["verdict"] == "undecidable"
    assert row["ours"].startswith("This run is too small to tell. The archive's verdict: fails.")
