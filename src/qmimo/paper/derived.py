"""What some of the paper's experiments add to their dataset, so that the notebooks need only draw."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from qmimo.config.study import Experiment
from qmimo.model.quantizer import Quantizer
from qmimo.model.system import System
from qmimo.montecarlo.intervals import student_interval
from qmimo.studies.systems import build_system
from qmimo.theory.asymptote import pilot_constant_db
from qmimo.theory.predict import predict
from qmimo.theory.step import least_distortion_step, optimal_step

CHAINS = ("posterior", "posterior_from_truth")
DOUBLED = (8, 16)  # the β_t between which a doubling of the pilots is measured
NOISY_SNR_DB = 10  # and the SNR at which that is repeated with noise
SETTLED = 0.05  # two chains have met if their errors differ by no more than this share


def _put(dataset: xr.Dataset, name: str, values: xr.DataArray, long_name: str, units: str = "1") -> None:
    dataset[name] = values.drop_attrs(deep=False).assign_attrs(long_name=long_name, units=units)


def _each(function: Callable[..., float], *arrays: xr.DataArray) -> xr.DataArray:
    return xr.apply_ufunc(function, *arrays, vectorize=True, output_dtypes=[float])


def _systems(dataset: xr.Dataset, experiment: Experiment) -> xr.DataArray:
    systems = np.array([build_system(point) for point in experiment.points()]).reshape(experiment.study.shape)
    return xr.DataArray(systems, coords={key: dataset[key].values for key in experiment.study.sweep})


def _bits(system: System) -> int:
    return next((adc.bits for adc, _ in system.adc_groups if adc), 0)


def _with_step(system: System, normalized: float) -> System:
    return replace(system, adc=Quantizer.uniform(_bits(system), normalized * system.received_rms))


def _pilot_asymptote(dataset: xr.Dataset, experiment: Experiment) -> None:
    def constant(bits: float, step: float) -> float:
        return pilot_constant_db(Quantizer.uniform(int(bits), step)) if np.isfinite(bits) else np.nan

    bits = dataset.bits
    _put(dataset, "c_b", _each(constant, bits, 2**0.5 / 2**bits), "C_B for Δ = √2·2^−B", "dB")
    _put(dataset, "c_b_captioned", _each(constant, bits, bits**0.5 / 2**bits), "C_B for Δ = √B·2^−B", "dB")
    approximate = 10 ** (_each(constant, bits, dataset.step) / 10) * (dataset.users / dataset.pilots) ** 2
    _put(dataset, "approximate_mse_h", approximate, "mse_H by Proposition 3")

    def doubling(system: System) -> float:
        noisy = (replace(system, snr_db=NOISY_SNR_DB, pilots=beta_t * system.users) for beta_t in DOUBLED)
        short, long = (predict(each, "pilot_only").mse_h for each in noisy)
        return 10 * np.log10(short / long)

    gains = _each(doubling, _systems(dataset, experiment).isel(beta_t=0, drop=True))
    _put(
        dataset,
        "noisy_doubling_gain",
        gains,
        f"fall of mse_H at {NOISY_SNR_DB} dB when long pilots double",
        "dB",
    )


def _step_minima(dataset: xr.Dataset, experiment: Experiment) -> None:
    systems = _systems(dataset, experiment).isel(normalized_step=0, drop=True)
    best = _each(lambda system: optimal_step(system) / system.received_rms, systems)
    _put(dataset, "best_step", best, "normalized step with the least SER")
    _put(
        dataset,
        "best_ser",
        _each(lambda s, step: predict(_with_step(s, step)).ser, systems, best),
        "least SER",
    )
    distortion = _each(lambda system: least_distortion_step(_bits(system)), systems)
    _put(dataset, "least_distortion_step", distortion, "normalized step with the least distortion")


def _step_fit(dataset: xr.Dataset, experiment: Experiment) -> None:
    """One least-squares line for each bit count, through all inputs and all the SNRs of the sweep."""
    steps = dataset.normalized_step.broadcast_like(dataset.theory_snr_x.isel(scheme=0, drop=True))
    mean, snr_db = steps.mean("constellation"), dataset.snr_db - dataset.snr_db.mean()
    a1 = (mean * snr_db).sum("snr_db") / (snr_db**2).sum()
    a0 = mean.mean("snr_db") - a1 * dataset.snr_db.mean()
    _put(dataset, "a0", a0, "fitted normalized step at 0 dB")
    _put(dataset, "a1", a1, "slope of the fitted normalized step", "1/dB")
    _put(dataset, "fitted_step", a0 + a1 * dataset.snr_db, "fitted normalized step")

    def loss(system: System, step: float) -> float:
        return (
            10 * np.log10(predict(system).snr_x / predict(_with_step(system, step)).snr_x)
            if step > 0
            else np.nan
        )

    losses = _each(loss, _systems(dataset, experiment), dataset.fitted_step.reset_coords(drop=True))
    _put(dataset, "fit_loss", losses, "equivalent SNR of the data lost by using the fitted step", "dB")


def _normality(dataset: xr.Dataset, experiment: Experiment) -> None:
    for name in ("data", "channel"):
        cdf = dataset[f"{name}_noise_cdf"]
        quantile = ndtri(cdf.where((cdf > 0) & (cdf < 1)))
        _put(
            dataset,
            f"{name}_normal_quantile",
            quantile,
            f"standard normal quantile of the {name} noise's rank",
        )
        normal = ndtr(dataset.deviation)
        low, high = (dataset[f"{name}_noise_cdf_{end}"] - normal for end in ("low", "high"))
        for suffix, distance in (
            ("", abs(cdf - normal)),
            ("_low", np.maximum(low, -high).clip(0)),
            ("_high", np.maximum(-low, high)),
        ):
            text = f"largest distance of the {name} noise's distribution function from the normal one{suffix}"
            _put(dataset, f"{name}_distance{suffix}", distance.max("deviation"), text.replace("_", ", "))


def _optimum(dataset: xr.Dataset, experiment: Experiment) -> None:
    """The mean of the two chains on each block, and whether they met."""
    if not has_chains(dataset):
        return
    if dataset.ser.notnull().all():
        errors, name = dataset.block_symbol_errors / (dataset.users * dataset.data), "SER"
    else:
        errors, name = dataset.block_mse_x, "mse_X"
    own, truth = (errors.sel(receiver=chain, drop=True) for chain in CHAINS)
    mean, low, high = over_blocks((own + truth) / 2)
    gap = (own - truth).mean("block")
    # The optimum lies between the chains, so the interval is widened to hold both.
    _put(dataset, "optimum", mean, f"{name} of the two chains together")
    _put(
        dataset, "optimum_low", low - abs(gap) / 2, f"{name} of the two chains: lower end of the 95% interval"
    )
    _put(
        dataset,
        "optimum_high",
        high + abs(gap) / 2,
        f"{name} of the two chains: upper end of the 95% interval",
    )
    _put(dataset, "chain_gap", gap, f"{name} of the chain from its own start, less that from the truth")
    met = abs(gap) <= SETTLED * mean
    _put(dataset, "settled", met.astype(np.int8), f"whether the chains agree within {SETTLED:.0%}")
    best = sampled_optimum(dataset, "ser" if name == "SER" else "mse_x")
    for suffix, end in (("", "mean"), ("_low", "low"), ("_high", "high")):
        text = f"{name} of the optimum as the report gives it{suffix.replace('_', ', ')}"
        _put(dataset, f"reported{suffix}", best[end].drop_vars("trusted"), text)
    trusted = best.trusted.drop_vars("trusted").astype(np.int8)
    _put(dataset, "chains_trusted", trusted, "whether the chains agree, and all of them converged")


def has_chains(dataset: xr.Dataset) -> bool:
    return set(CHAINS) <= set(dataset.receiver.values)


def sampled_optimum(dataset: xr.Dataset, metric: str) -> xr.Dataset:
    """The posterior's error as `mean`, `low` and `high`, and whether it is `trusted`.

    It is trusted where the two chains met and all of them converged. Where they did not meet, they
    bracket the optimum, and we take the lower one, which favours the paper.
    """

    def ends(data: xr.Dataset, name: str) -> xr.Dataset:
        return xr.Dataset({"mean": data[name], "low": data[f"{name}_low"], "high": data[f"{name}_high"]})

    own, truth = (ends(dataset.sel(receiver=chain, drop=True), metric) for chain in CHAINS)
    bracket = truth.where(truth < own, own).assign(high=np.maximum(own.high, truth.high))
    found = ends(dataset, "optimum").where(dataset.settled == 1, bracket)
    if metric == "mse_x":  # a finite chain's own noise must not count against the theory
        debiased = dataset.debiased_mse_x_low.sel(receiver=CHAINS[1], drop=True)
        found["low"] = np.minimum(found.low, debiased.clip(0))
    unconverged = dataset.unconverged.sel(receiver=list(CHAINS)).sum("receiver")
    return found.assign_coords(trusted=(dataset.settled == 1) & (unconverged == 0))


def over_blocks(values: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The mean and its interval along `block`, which is padded with NaN where a point ran fewer."""
    return xr.apply_ufunc(
        lambda row: student_interval(row[~np.isnan(row)]),
        values,
        input_core_dims=[["block"]],
        output_core_dims=[[], [], []],
        vectorize=True,
    )


DERIVED: dict[str, Callable[[xr.Dataset, Experiment], None]] = {
    "pilot_error": _pilot_asymptote,
    "step_sweep": _step_minima,
    "optimal_step": _step_fit,
    "decoupling": _normality,
    "optimum_qpsk": _optimum,
    "optimum_gaussian": _optimum,
}
