"""The words for each kind of doubt that a receiver can have. No simulated number depends on them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from qmimo.receivers.residuals import Fit
from qmimo.receivers.result import Estimate


def worded(result: Estimate, **found: str) -> Estimate:
    """`result` with its doubts as a warning. A search for causes may have `found` better words for some."""
    texts = {kind: TEXTS[kind](fact) for kind, fact in result.doubts.items()} | found
    return replace(result, warning="; ".join(texts.values())) if texts else result


def misfit(fit: Fit) -> str:
    what = "the signal is {} weaker than fading allows" if fit.weak else "the residual is {} too large"
    size = f"{decibels(fit.excess):.1f} dB" if math.isfinite(fit.excess) else "far"
    return f"the samples do not fit the stated system, or the receiver has failed: {what.format(size)}"


def listed(kind: str, members: Any) -> str:
    """Such as `antenna 3` or `antennas 0 to 7`, counted from 0."""
    if len(members) == 1:
        return f"{kind} {members[0]}"
    if len(members) > 2 and members[-1] - members[0] == len(members) - 1:
        return f"{kind}s {members[0]} to {members[-1]}"
    more = f" and {len(members) - 8} more" * (len(members) > 8)
    return f"{kind}s {', '.join(map(str, members[:8]))}{more}"


def amount(ratio: float) -> str:
    return f"{abs(decibels(ratio)):.1f} dB {'more' if ratio > 1 else 'less'}"


def decibels(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-300))


TEXTS: dict[str, Callable[[Any], str]] = {
    "misfit": misfit,
    "close_users": lambda users: (
        f"jcd confuses {listed('user', users)}: their channels are more alike than it assumes. Use jcd_robust"
    ),
    "frozen": lambda columns: (
        f"{listed('column', columns)}: no signal. Did the capture end early or drop samples? "
        "Any LLRs there are set to 0"
    ),
    "missed_delay": (
        "the samples hold signal at a delay of {0[0]} samples, outside the {0[1]} taps that are stated: "
        "the channel is longer than that, or the FFT window is shifted"
    ).format,
    "no_pilots": lambda _: (
        "without pilots or a known channel, no receiver can tell the users or their phases apart"
    ),
    "no_pilot": "user {} sends no pilot, so no receiver can find its phase".format,
    "same_pilot": "users {0[0]} and {0[1]} have the same pilot, up to a factor, and can be exchanged".format,
    "pilot_rank": "pilots of rank {0[0]} may not tell {0[1]} users apart".format,
    "too_few_antennas": "a linear receiver cannot separate {0[0]} users with {0[1]} antennas".format,
    "stuck": lambda _: (
        "the estimate settled, but fits the samples far worse than the system's noise can explain"
    ),
    "extra_noise": "the receiver had to assume {:.0f} dB more noise than is stated".format,
    "lost": lambda users: (
        f"the receiver lost {listed('user', users)}: the symbols found miss the constellation or the pilots, "
        "so their LLRs are small"
    ),
    "fell_back": "jcd_robust did not explain the samples and fell back to {}".format,
    "diverged": "expectation propagation diverged, and the receiver fell back to {}".format,
}
