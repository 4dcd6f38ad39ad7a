"""Does Algorithm 1 work, how soon, and what do more iterations bring? (Section V-A and its footnotes.)"""

import xarray as xr

from qmimo.montecarlo.intervals import Interval
from qmimo.paper.claims.accuracy import LOW_SNR_SER
from qmimo.paper.claims.evidence import Measurement, Run, interval, largest, place, ratio, too_small
from qmimo.paper.derived import over_blocks

LIMITS = ("limit_100", "limit_1000")


def algorithm_works(run: Run) -> Measurement:
    data = run["convergence"].sel(case="high_snr", scheme="jcd")
    printed, damped, ours = (
        data.sel(receiver=name) for name in ("trace_printed", "trace_printed_damped", "trace")
    )
    text = (
        f"At {place(data)}, the data's mean squared error ends at {printed.mse_x:.2g} as printed, and at "
        f"{ours.mse_x:.2g} once corrected. The theory gives {data.theory_mse_x:.2g}."
    )
    evidence = f"{text} Damping and clipping alone leave {damped.mse_x:.2g}."
    return Measurement(
        evidence, interval(ratio(printed, "mse_x")), interval(ratio(ours, "mse_x")), brief=text
    )


def iterations(run: Run) -> Measurement:
    data = run["ser_simulated"].sel(scheme="jcd", receiver="jcd")
    counts = data.iterations.where(data.theory_ser <= LOW_SNR_SER)
    most, where = largest(counts)
    text = f"Away from low SNR, a typical point of Fig. 5b takes {counts.median():.0f} iterations."
    evidence = (
        f"{text} The range is {counts.min():.0f} to {most:.0f} ({where}). We start from a pilot estimate, "
        "and our stop test is stricter than the paper's."
    )
    return Measurement(evidence, float(counts.median()), brief=text)


def _gap_closed(point: xr.Dataset, small: str = "") -> Measurement:
    """Paired on the same blocks."""
    short, long = (point.sel(receiver=name) for name in LIMITS)
    saved = over_blocks((short.block_symbol_errors - long.block_symbol_errors) / (point.users * point.data))
    gap = float(short.ser - point.theory_ser)
    text = (
        f"The SER is {short.ser:.3f} after 100 iterations and {long.ser:.3f} after 1,000, against "
        f"{point.theory_ser:.3f} in theory ({place(point)})."
    )
    if gap <= 0:
        return Measurement(text, 0.0, brief=text, too_small=small or "This run shows no gap to close.")
    closed = Interval(*(100 * float(end) / gap for end in saved))
    brief = f"Ten times the iterations close {closed.mean:.0f}% of the gap ({place(point)})."
    return Measurement(text, closed, brief=brief, too_small=small)


def more_iterations_2_bits(run: Run) -> Measurement:
    data = run["more_iterations_cases"].sel(scheme="jcd", case="two_bits")
    return _gap_closed(data.sortby("size").isel(size=-1), too_small(data))


def more_iterations_unquantized(run: Run) -> Measurement:
    return _gap_closed(run["more_iterations"].sel(scheme="jcd").sortby("snr_db").isel(snr_db=0))
