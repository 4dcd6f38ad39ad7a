"""The pilot-only scheme: Example 5, Proposition 3, Fig. 4 and Table I."""

import numpy as np

from qmimo.paper.claims.evidence import (
    Finding,
    Run,
    crossing,
    db,
    in_db,
    largest,
    percent,
    place,
    ratio,
    worst_factor,
)


def pilot_constant(run: Run, bits: int) -> Finding:
    point = run["pilot_error"].sel(bits=bits)
    captioned, halving = float(point.c_b_captioned), float(point.c_b)
    return Finding(
        f"{captioned:.4f} dB with the caption's step, {halving:.4f} dB with √2·2^−B.", captioned, halving
    )


def pilot_constant_line(run: Run, slope: float, intercept: float) -> Finding:
    data = run["pilot_error"].sel(bits=[4, 5, 6, 7])
    captioned, halving = (
        float(abs(c_b - slope * data.bits - intercept).max()) for c_b in (data.c_b_captioned, data.c_b)
    )
    evidence = (
        f"From 4 to 7 bits the line is off by up to {captioned:.2f} dB with the caption's step, and "
        f"{halving:.2f} dB with √2·2^−B."
    )
    return Finding(evidence, captioned, halving)


def gain_per_bit(run: Run, fewest: int, most: int) -> Finding:
    data = run["pilot_error"].sel(scheme="pilot_only", beta_t=16, bits=list(range(fewest, most + 1)))
    gains = -np.diff(db(data.theory_mse_h))
    listed = ", ".join(f"{gain:.2f}" for gain in gains)
    return Finding(
        f"At β_t = 16, the bits from {fewest} to {most} gain {listed} dB; we give their mean.",
        float(gains.mean()),
    )


def gain_per_doubling(run: Run) -> Finding:
    mse = db(run["pilot_error"].theory_mse_h.sel(scheme="pilot_only"))
    gains = mse.sel(beta_t=8) - mse.sel(beta_t=16)
    evidence = (
        f"From β_t = 8 to 16 the gain is {gains.min():.2f} to {gains.max():.2f} dB over the bit counts; "
        "we give the mean."
    )
    return Finding(evidence, float(gains.mean()))


def approximation_match(run: Run, beyond: float) -> Finding:
    data = run["pilot_error"].sel(scheme="pilot_only")
    error = abs(db(data.approximate_mse_h / data.theory_mse_h))
    off, where = largest(error.where(data.beta_t > beyond))
    later, _ = largest(error.where(data.beta_t >= 2 * beyond))
    return Finding(
        f"It is off by up to {off:.2f} dB ({where}), and by up to {later:.2f} dB from β_t = "
        f"{2 * beyond:g} on.",
        off,
    )


def _pilots_for(run: Run, bits: int, mse_db: float) -> float:
    data = run["pilot_error"].sel(scheme="pilot_only", bits=bits)
    return 10 ** (crossing(db(data.pilots / data.users), db(data.theory_mse_h), mse_db) / 10)


def pilots_needed(run: Run, bits: int, mse_db: float) -> Finding:
    needed = _pilots_for(run, bits, mse_db)
    return Finding(f"The exact curve reaches it at β_t = {needed:.2f}.", needed)


def pilots_needed_ratio(run: Run, few: int, many: int, mse_db: float) -> Finding:
    long, short = _pilots_for(run, few, mse_db), _pilots_for(run, many, mse_db)
    return Finding(
        f"It needs β_t = {long:.1f} against {short:.2f}: the first bits are worth more than the later ones.",
        long / short,
    )


def pilot_channel_theory(run: Run) -> Finding:
    """Signs without noise hide the length of each row of H: a floor of 1/(4K), gone in the limit."""
    data = run["pilot_error_simulated"].sel(scheme="pilot_only", receiver="pilot_only")
    floor = (data.bits == 1) / (4 * data.users)
    factor, point = worst_factor(ratio(data, "mse_h", data.theory_mse_h).where(data.bits > 1))
    one_bit, plus_floor = (
        worst_factor(ratio(data, "mse_h", data.theory_mse_h + added).sel(bits=[1]))[1].ratio
        for added in (0, floor)
    )
    evidence = (
        f"At the worst point ({place(point)}) simulation is {point.ratio:.2f} times the theory. At 1 bit "
        "it is up "
        f"to {one_bit:.2f} times, since noiseless signs leave a finite system a floor of about 1/(4K); "
        "with that "
        f"added, the worst ratio is {plus_floor:.2f}."
    )
    return Finding(evidence, in_db(factor))


def pilot_data_theory(run: Run) -> Finding:
    data = run["pilot_only_data"].sel(receiver="pilot_only")
    (factor, point), (refined, _) = (
        worst_factor(ratio(data, "mse_x", data.theory_mse_x.sel(scheme=scheme)))
        for scheme in ("pilot_only", "pilot_only_refined")
    )
    evidence = (
        f"Simulation is up to {point.ratio:.2f} times the prediction ({place(point)}). A prediction that "
        "keeps the "
        f"correlation between the columns of Ĥ is off by at most {percent(refined).mean:.1f}%."
    )
    return Finding(evidence, percent(factor))
