"""The gap to perfect CSIR with Gaussian data: Figs. 8 and 9. Gaps are in dB of mse_X, from 0 dB SNR up."""

import math

import xarray as xr

from qmimo.paper.claims.evidence import Finding, NotApplicable, Run, db, largest


def _gap(data: xr.Dataset, worse: str = "jcd", better: str = "perfect_csir") -> xr.DataArray:
    mse = db(data.theory_mse_x.where(data.snr_db >= 0))
    return mse.sel(scheme=worse, drop=True) - mse.sel(scheme=better, drop=True)


def jcd_gain(run: Run) -> Finding:
    gain = _gap(run["csir_gap"].sel(bits=[1, math.inf]), "pilot_only", "jcd")
    least, where = largest(-gain)
    return Finding(f"JCD gains from {-least:.2f} dB ({where}) to {gain.max():.2f} dB.", -least)


def csir_gap(run: Run, bits: float) -> Finding:
    gap = _gap(run["csir_gap"].sel(bits=bits))
    widest, where = largest(gap)
    return Finding(
        f"The gap is from {gap.min():.2f} to {widest:.2f} dB ({where}); we give the widest.", widest
    )


def gap_shrinks(run: Run) -> Finding:
    widest = _gap(run["csir_gap"].sortby("bits")).max("snr_db")
    change, _ = largest(widest.diff("bits"))
    listed = ", ".join(f"{gap:.2f}" for gap in widest.values)
    return Finding(
        f"From the fewest bits to the most, the widest gap is {listed} dB; we give the largest change.",
        change,
    )


def _block(run: Run, beta_t: float, beta_d: float) -> xr.Dataset:
    data = run["csir_gap_pilots"]
    for name in data.case.values:
        case = data.sel(case=name)
        if case.pilots == beta_t * case.users and case.data == beta_d * case.users:
            return case
    raise NotApplicable(f"This run has no case with β_t = {beta_t} and β_d = {beta_d}.")


def more_pilots(run: Run, beta_t: float, beta_d: float) -> Finding:
    before, after = _gap(_block(run, 1, beta_t + beta_d - 1)), _gap(_block(run, beta_t, beta_d))
    gain, where = largest(before - after)
    return Finding(
        f"It gains at most {gain:.2f} dB ({where}) over β_t = 1, and leaves a gap of up to "
        f"{after.max():.2f} dB.",
        gain,
    )


def long_block(run: Run, beta_t: float, beta_d: float) -> Finding:
    widest, where = largest(_gap(_block(run, beta_t, beta_d)))
    return Finding(f"The gap is at most {widest:.2f} dB ({where}).", widest)
