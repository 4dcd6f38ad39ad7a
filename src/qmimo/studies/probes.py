"""Trials that record more than a receiver's errors, for the paper's own experiments."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

import qmimo
from qmimo.model.system import Block, System
from qmimo.montecarlo.trial import Row, Trial, score
from qmimo.receivers.amp.schemes import jcd_iterates
from qmimo.receivers.estimate import denormalize, estimate, normalize, units
from qmimo.receivers.gibbs.sampler import sample_posterior
from qmimo.receivers.plain import printed_iterates
from qmimo.studies.traces import DEVIATIONS, DIVERGED


def decoupling(system: System) -> Trial:
    """JCD's effective noise in units of Proposition 2's, in which it should be standard normal."""
    if (
        system.constellation != "qpsk"
        or units(system) != (1, 1)
        or np.ptp(system.user_gains)
        or len(system.adc_groups) > 1
    ):
        raise ValueError("the decoupling experiment needs QPSK, one ADC type, and gains and data_power of 1")
    theory = qmimo.predict(system)  # through the package, as in `build_system`

    def trial(block: Block, rng: np.random.Generator) -> Row:
        found = estimate(block.received, block.pilots, system)
        signs = np.sign(np.stack([block.data.real, block.data.imag], axis=-1))
        # On the scalar channels, LLR·sign ~ N(2·q̃_X, 4·q̃_X) and Ĥ = (H + W/√q̃_H)·q̃_H/(1 + q̃_H).
        data_noise = (found.llr * signs - 2 * theory.snr_x) / (2 * theory.snr_x**0.5)
        channel_noise = (found.channel * (1 + 1 / theory.snr_h) - block.channel) * (2 * theory.snr_h) ** 0.5
        row = score(system, block, found)
        for name, noise in (("data", data_noise.ravel()), ("channel", channel_noise.ravel().view(float))):
            row[f"{name}_noise_cdf"] = np.searchsorted(np.sort(noise), DEVIATIONS, "right") / noise.size
            row[f"{name}_noise_power"] = np.mean(noise**2)
        return row

    return trial


def _trace(
    iterates: Callable[..., Iterable[tuple[np.ndarray, np.ndarray]]],
    system: System,
    max_iterations: int = 100,
) -> Trial:
    """Both errors after every iteration, with no stop test; the last iterate is scored."""
    unit_h, unit_x = units(system)

    def trial(block: Block, rng: np.random.Generator) -> Row:
        errors = []
        with np.errstate(all="ignore"):
            for channel, data in iterates(normalize(block.received, block.pilots, system), max_iterations):
                pairs = ((channel, block.channel / unit_h), (data, block.data / unit_x))
                errors.append([np.mean(abs(found - true) ** 2) for found, true in pairs])
        mse_h, mse_x = (np.fmin(errors, DIVERGED) * [unit_h**2, unit_x**2]).T
        row = score(system, block, np.nan_to_num(data, posinf=0, neginf=0) * unit_x)
        settled = len(errors) > 1 and np.allclose(errors[-1], errors[-2], rtol=1e-3, atol=1e-9)
        last = {"mse_h": mse_h[-1], "mse_x": mse_x[-1], "converged": settled, "iterations": len(errors)}
        return row | last | {"trace_mse_h": mse_h, "trace_mse_x": mse_x}

    return trial


def _posterior(from_truth: bool, system: System, sweeps: int = 1500) -> Trial:
    """A Gibbs chain. Started from the truth it is a diagnostic: it errs low until it has mixed."""
    unit_h, unit_x = units(system)

    def trial(block: Block, rng: np.random.Generator) -> Row:
        truth = block.channel / unit_h, block.data / unit_x
        problem = normalize(block.received, block.pilots, system, rng=rng)
        posterior = sample_posterior(problem, sweeps, truth if from_truth else None)
        return score(system, block, denormalize(posterior.estimate, system)) | {
            "posterior_variance": posterior.data_variance * unit_x**2,
            "debiased_mse_x": posterior.data_mse(truth[1]) * unit_x**2,
        }

    return trial


PROBES: dict[str, Callable[..., Trial]] = {
    "decoupling": decoupling,
    "trace": partial(_trace, jcd_iterates),
    "trace_printed": partial(_trace, printed_iterates),
    "trace_printed_damped": partial(_trace, partial(printed_iterates, damping=0.4, clip=True)),
    "posterior": partial(_posterior, False),
    "posterior_from_truth": partial(_posterior, True),
}
