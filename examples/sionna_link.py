"""A coded OFDM slot through coarse ADCs: qmimo's `jcd_robust` beside Sionna's estimator and detectors.

Sionna supplies the 5G LDPC code, the resource grid and the TR 38.901 channel. docs/sionna.md has the method.

    pip install sionna-no-rt
    python examples/sionna_link.py [SLOTS [FIGURE]]
"""

import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import sionna.phy as sn
import torch
from scipy.stats import norm
from threadpoolctl import threadpool_limits

import qmimo

USERS, ANTENNAS, PILOTS, DATA = 8, 64, 2, 12
SUBCARRIERS, ACTIVE, PREFIX = 128, 96, 9
CARRIER, SPACING = 3.5e9, 30e3
CONSTELLATION, BITS_A_SYMBOL, CODE_RATE = "16qam", 4, 1 / 2
SNRS_DB = {1: (3, 6, 9, 12), 2: (-1, 1, 3, 5), 3: (-2, 0, 2, 4)}  # by the ADC's bits
STEPS = {1: 1.596, 2: 0.996, 3: 0.586}  # of least distortion, for a real Gaussian input of unit variance
TONES = np.arange(ACTIVE) - ACTIVE // 2
UNIT = np.sqrt(SUBCARRIERS / ACTIVE / USERS)  # gives the samples in time a power of 1

sn.config.seed, sn.config.device = 0, "cpu"
length = DATA * ACTIVE * BITS_A_SYMBOL
encoder = sn.fec.ldpc.LDPC5GEncoder(round(CODE_RATE * length), length, num_bits_per_symbol=BITS_A_SYMBOL)
decoder = sn.fec.ldpc.LDPC5GDecoder(encoder)
mapper = sn.mapping.Mapper("qam", BITS_A_SYMBOL)
grid = sn.ofdm.ResourceGrid(
    PILOTS + DATA,
    ACTIVE,
    SPACING,
    USERS,
    pilot_pattern="kronecker",
    pilot_ofdm_symbol_indices=[*range(PILOTS)],
)
tensor = partial(torch.tensor, dtype=torch.complex64)


def channels(slots: int) -> Iterator[np.ndarray]:
    """The frequency response (N, K, A) of an urban microcell, with new users each time and power control."""
    array = partial(sn.channel.tr38901.AntennaArray, polarization_type="V", carrier_frequency=CARRIER)
    user = array(1, 1, "single", antenna_pattern="omni")
    station = array(4, ANTENNAS // 8, "dual", polarization_type="cross", antenna_pattern="38.901")
    model = sn.channel.tr38901.UMi(CARRIER, "low", user, station, "uplink")
    frequencies = torch.tensor(TONES * SPACING, dtype=torch.float32)
    for _ in range(slots):
        model.set_topology(*sn.channel.gen_single_sector_topology(1, USERS, "umi"))
        h = sn.channel.cir_to_ofdm_channel(frequencies, *model(1, 1.0), normalize=True)
        yield h.reshape(ANTENNAS, USERS, ACTIVE).numpy().astype(complex)


def sionnas_estimator() -> Callable:
    """Sionna's LMMSE estimator, told that the channel is static, and its covariance in other drops.

    It is given the pilot symbols alone, which spares it the same work again for each data symbol.
    """
    rows = np.reshape([*channels(40)], (-1, ACTIVE))
    in_time, in_frequency = np.ones((PILOTS, PILOTS)), rows.T @ rows.conj() / len(rows)
    pattern = sn.ofdm.PilotPattern(grid.pilot_pattern.mask[:, :, :PILOTS], grid.pilot_pattern.pilots)
    pilot_grid = sn.ofdm.ResourceGrid(PILOTS, ACTIVE, SPACING, USERS, pilot_pattern=pattern)
    return sn.ofdm.LMMSEChannelEstimator(pilot_grid, tensor(in_time), tensor(in_frequency), order="t-f")


def ours(received: np.ndarray, pilots: np.ndarray, system: qmimo.System) -> torch.Tensor:
    """Sionna's LLRs are ln P(1)/P(0), so ours change sign."""
    return torch.tensor(-qmimo.estimate(received, pilots, system, "jcd_robust").llr, dtype=torch.float32)


def sionnas_channel(estimator: Callable, received: np.ndarray, system: qmimo.System) -> tuple:
    """By Bussgang's theorem the ADC is a gain plus uncorrelated distortion, which we count as noise."""
    deviation, adc = system.received_rms / np.sqrt(2), system.adc
    gain = -adc.levels @ np.diff(norm.pdf(adc.edges / deviation)) / deviation
    power = 2 * adc.levels**2 @ np.diff(norm.cdf(adc.edges / deviation))
    y = tensor(np.fft.fft(received, norm="ortho")[..., TONES] / gain / UNIT)
    noise = torch.tensor((power / gain**2 - 1) / UNIT**2, dtype=torch.float32)  # the signal's power is 1
    h, error = estimator(y[None, None, :, :PILOTS], noise)
    noise = noise + USERS * error.mean()
    # The noise is white, so the K directions of h hold all that is known. That spares Sionna N×N matrices.
    basis, h = torch.linalg.qr(h[0, 0, :, :, 0, 0].permute(2, 0, 1))
    y = torch.einsum("wnk,ntw->twk", basis.conj(), y[:, PILOTS:])
    covariance = (noise * torch.eye(USERS, dtype=y.dtype)).expand(DATA, ACTIVE, -1, -1)
    return y, h.expand(DATA, -1, -1, -1), covariance


def timed(function: Callable, *arguments: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def measure(slots: int) -> tuple[dict, dict]:
    """Each slot's share of wrong codewords, and its seconds, by (receiver, bits, snr_db)."""
    estimator = sionnas_estimator()
    detectors = {
        "Sionna EP": sn.mimo.EPDetector("bit", BITS_A_SYMBOL),
        "Sionna LMMSE": sn.mimo.LinearDetector("lmmse", "bit", "app", "qam", BITS_A_SYMBOL),
    }
    rng, errors, seconds = np.random.default_rng(0), defaultdict(list), defaultdict(list)
    for channel in channels(slots):
        message = torch.tensor(rng.integers(2, size=(USERS, encoder.k)), dtype=torch.float32)
        sent = sn.ofdm.ResourceGridMapper(grid)(mapper(encoder(message))[None, :, None])[0, :, 0].numpy()
        band = np.zeros((ANTENNAS, PILOTS + DATA, SUBCARRIERS), complex)
        band[..., TONES] = np.einsum("nkw,ktw->ntw", channel, sent) * UNIT
        signal = np.fft.ifft(band, norm="ortho")
        unit_noise = rng.normal(scale=0.5**0.5, size=(*signal.shape, 2)) @ [1, 1j]
        for bits, snr_db in ((bits, snr_db) for bits, snrs in SNRS_DB.items() for snr_db in snrs):
            noise = 10 ** (-snr_db / 10)
            adc = qmimo.Quantizer.uniform(bits, STEPS[bits] * np.sqrt((1 + noise) / 2))
            system = qmimo.System(
                USERS, ANTENNAS, PILOTS, DATA, snr_db, CONSTELLATION, adc,
                labels="3gpp", subcarriers=SUBCARRIERS, active=ACTIVE, taps=PREFIX,
            )  # fmt: skip
            received = adc(signal + np.sqrt(noise) * unit_noise)
            found = {"qmimo jcd_robust": timed(ours, received, sent[:, :PILOTS], system)}
            estimated, estimating = timed(sionnas_channel, estimator, received, system)
            for name, detector in detectors.items():
                llr, detecting = timed(detector, *estimated)
                found[name] = llr.permute(2, 0, 1, 3), estimating + detecting
            for name, (llr, spent) in found.items():
                seconds[name, bits, snr_db].append(spent)
                wrong = (decoder(llr.reshape(USERS, length)) != message).any(dim=1)
                errors[name, bits, snr_db].append(wrong.float().mean().item())
    return errors, seconds


def report(errors: dict, seconds: dict, figure: str) -> None:
    """The codewords of a slot share a channel, so the 95% intervals resample whole slots."""
    rng = np.random.default_rng(0)
    picture, panels = plt.subplots(1, len(SNRS_DB), figsize=(10, 3.6), sharey=True, layout="constrained")
    for panel, (bits, snrs) in zip(panels, SNRS_DB.items(), strict=True):
        for name, marker in zip(dict.fromkeys(key[0] for key in errors), "os^", strict=True):
            shares = np.array([errors[name, bits, snr_db] for snr_db in snrs])
            resampled = rng.choice(shares, (1000, shares.shape[1]), axis=1).mean(axis=2)
            label = f"{name}, {1000 * np.median([seconds[name, bits, snr_db] for snr_db in snrs]):.0f} ms"
            rates = shares.mean(axis=1)
            panel.semilogy(snrs, np.where(rates > 0, rates, np.nan), marker=marker, label=label)
            panel.fill_between(
                snrs, *np.quantile(resampled, (0.025, 0.975), axis=1), where=rates > 0, alpha=0.15
            )
            print(f"bits={bits} {label}:", *(f"{s} dB {r:.4f}," for s, r in zip(snrs, rates, strict=True)))
        panel.set(title=f"{bits}-bit ADCs", xlabel="SNR at one antenna (dB)", xticks=snrs, ylim=(1e-3, 1.2))
        panel.grid(alpha=0.3)
        panel.legend(loc="lower left", fontsize="small")
    panels[0].set_ylabel("Block error rate (share of codewords)")
    picture.savefig(figure, dpi=130)


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1), torch.no_grad():
        results = measure(int(sys.argv[1]) if sys.argv[1:] else 30)
    report(*results, sys.argv[2] if sys.argv[2:] else "sionna.png")
