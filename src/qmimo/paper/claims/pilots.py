"""The pilot-only scheme: Example 5, Proposition 3, Fig. 4 and Table I."""

import xarray as xr

from qmimo.paper.claims.evidence import (
    Measurement,
    Run,
    crossing,
    db,
    in_db,
    largest,
    listed,
    percent,
    place,
    ratio,
    worst_factor,
)
from qmimo.paper.derived import DOUBLED, NOISY_SNR_DB


def pilot_constants(run: Run, table: dict[int, float]) -> Measurement:
    data = run["pilot_error"].sel(bits=list(table))
    printed = xr.DataArray(list(table.values()), dims="bits")
    captioned, halving = abs(data.c_b_captioned - printed), abs(data.c_b - printed)
    most, where = largest(halving)
    text = (
        f"With the stated step the entries are off by up to {captioned.max():.2f} dB. With Δ = √2·2^−B, "
        f"{(halving < 0.01).sum():d} of the {halving.size} agree to 0.01 dB, and the worst is off by "
        f"{most:.2f} dB ({where})."
    )
    return Measurement(text, float(captioned.median()), float(halving.median()), brief=text)


def pilot_constant_line(run: Run, slope: float, intercept: float) -> Measurement:
    data = run["pilot_error"].sel(bits=[4, 5, 6, 7])
    captioned, halving = (
        float(abs(c_b - slope * data.bits - intercept).max()) for c_b in (data.c_b_captioned, data.c_b)
    )
    evidence = (
        f"From 4 to 7 bits the line is off by up to {captioned:.2f} dB with the caption's step, and "
        f"{halving:.2f} dB with √2·2^−B."
    )
    return Measurement(evidence, captioned, halving)


def gain_per_bit(run: Run, high_resolution: int) -> Measurement:
    data = run["pilot_error"].sel(scheme="pilot_only", beta_t=DOUBLED[1], bits=list(range(1, 8)))
    gains = -db(data.theory_mse_h).diff("bits", label="lower")
    mean = float(gains.sel(bits=slice(high_resolution, None)).mean())
    return Measurement(
        f"At β_t = {DOUBLED[1]}, each added bit from 1 to 7 gains {listed(gains.values, '.1f')} dB.",
        mean,
        brief=f"Without noise, a bit gains {mean:.1f} dB at high resolution, and the second bit "
        f"{gains[0]:.1f} dB.",
    )


def gain_per_doubling(run: Run) -> Measurement:
    data = run["pilot_error"]
    short, long = (db(data.theory_mse_h.sel(scheme="pilot_only", beta_t=b)) for b in DOUBLED)
    gains = short - long
    evidence = (
        f"Without noise, going from β_t = {DOUBLED[0]} to {DOUBLED[1]} gains {gains.min():.1f} to "
        f"{gains.max():.1f} dB, depending on the bits. The rule is stated for high SNR, and needs it: at "
        f"{NOISY_SNR_DB} dB the gain is {data.noisy_doubling_gain.mean():.1f} dB."
    )
    return Measurement(
        evidence, float(gains.mean()), brief=f"Doubling the pilots gains {gains.mean():.1f} dB."
    )


def approximation_match(run: Run, beyond: float) -> Measurement:
    data = run["pilot_error"].sel(scheme="pilot_only")
    error = abs(db(data.approximate_mse_h / data.theory_mse_h))
    off, where = largest(error.where(data.beta_t > beyond))
    later, _ = largest(error.where(data.beta_t >= 2 * beyond))
    return Measurement(
        f"It is off by up to {off:.2f} dB ({where}), and by {later:.2f} dB from β_t = {2 * beyond:g} on.",
        off,
    )


def _pilots_for(run: Run, bits: int, mse_db: float) -> float:
    data = run["pilot_error"].sel(scheme="pilot_only", bits=bits)
    return 10 ** (crossing(db(data.pilots / data.users), db(data.theory_mse_h), mse_db) / 10)


def pilots_needed(run: Run, bits: int, mse_db: float) -> Measurement:
    needed = _pilots_for(run, bits, mse_db)
    return Measurement(f"The exact curve reaches that error at β_t = {needed:.2f}.", needed)


def pilots_needed_ratio(run: Run, few: int, many: int, mse_db: float) -> Measurement:
    long, short = _pilots_for(run, few, mse_db), _pilots_for(run, many, mse_db)
    return Measurement(f"It needs β_t = {long:.1f}, against {short:.2f} for {many} bits.", long / short)


def pilot_channel_theory(run: Run) -> Measurement:
    """Signs without noise hide the length of each row of H: a floor of 1/(4K), gone in the limit."""
    data = run["pilot_error_simulated"].sel(scheme="pilot_only", receiver="pilot_only")
    floor = (data.bits == 1) / (4 * data.users)
    factor, point = worst_factor(ratio(data, "mse_h", data.theory_mse_h + floor))
    _, bare = worst_factor(ratio(data, "mse_h", data.theory_mse_h).sel(bits=[1]))
    evidence = (
        f"At 1 bit, simulation is up to {bare.ratio:.2f} times the theory, because noiseless signs leave a "
        "floor of about 1/(4K), which vanishes in a large system. With that floor added, the worst point of "
        f"all ({place(point)}) is {point.ratio:.2f} times the theory."
    )
    return Measurement(evidence, in_db(factor))


def pilot_data_theory(run: Run) -> Measurement:
    data = run["pilot_only_data"].sel(receiver="pilot_only")
    (factor, point), (refined, _) = (
        worst_factor(ratio(data, "mse_x", data.theory_mse_x.sel(scheme=scheme)))
        for scheme in ("pilot_only", "pilot_only_refined")
    )
    text = f"The simulated data error is up to {point.ratio:.2f} times the theory's"
    evidence = (
        f"{text} ({place(point)}). A prediction that keeps the correlation between the users' channel "
        f"estimates is off by at most {percent(refined).mean:.1f}%."
    )
    return Measurement(evidence, percent(factor), brief=f"{text}.")
