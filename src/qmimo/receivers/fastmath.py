"""Single-precision special functions without branches or library calls, so that loops over them vectorise.

`benchmarks/coefficients.py` derives the coefficients. Constants are float32 throughout: one Python float
would promote a whole expression to double precision.
"""

from typing import Any

import numpy as np

from qmimo.jit import kernel

Single = Any  # a float32 inside a kernel

# Sums may be reordered and multiply-adds fused, but infinities and NaNs keep their meaning.
FAST = {"contract", "reassoc", "nsz"}
FAST_FINITE = FAST | {"arcp", "nnan"}  # for loops that meet no NaN, whose `max` then vectorises
ZERO: Single = np.float32(0)
HALF: Single = np.float32(0.5)
ONE: Single = np.float32(1)
TWO: Single = np.float32(2)
TINY = np.float32(1e-30)
LOG2_E = np.float32(np.log2(np.e))
LOWEST_POWER = np.float32(-40)  # products of two results stay clear of the slow subnormal numbers

EXP2 = tuple(
    np.array([1.00000007, 0.693146967, 0.240221197, 0.0555071347, 0.00967554084, 0.00132764099], np.float32)
)
LOG1P = tuple(
    np.array(
        [0.999999806, -0.499974054, 0.332754796, -0.244954616, 0.177452381, -0.107681664, 0.0440895963,
         -0.00853919845], np.float32,
    )
)  # fmt: skip
EXCESS_TOP = tuple(np.array([0.797884626, 0.595782283, 0.219872495, 0.0450514732, 0.00452325582], np.float32))
EXCESS_BOTTOM = tuple(
    np.array([1, 1.20213588, 0.686407414, 0.228902434, 0.045051671, 0.00452325546], np.float32)
)


@kernel(fastmath=FAST)
def power_of_two(power: Single) -> Single:
    """2^power, for a power between −126 and 0."""
    whole = np.rint(power)
    f, c = power - whole, EXP2
    value = np.float32(c[0] + f * (c[1] + f * (c[2] + f * (c[3] + f * (c[4] + f * c[5])))))
    return np.int32(value.view(np.int32) + np.int32(np.int32(whole) << 23)).view(np.float32)


@kernel(fastmath=FAST)
def decay(x: Single) -> Single:
    """exp(−x) for x ≥ 0, to a relative error of 3e-7 + 1e-7·x; 0 where that is below 2^−40."""
    power = -LOG2_E * x
    value = power_of_two(power if power > LOWEST_POWER else LOWEST_POWER)
    return value if power > LOWEST_POWER else ZERO


@kernel(fastmath=FAST)
def log(x: Single) -> Single:
    """The natural logarithm of a positive, normal number, to an error of 3e-7·(1 + |log x|)."""
    bits, c = np.float32(x).view(np.int32), LOG1P
    f = np.int32((bits & 0x7FFFFF) | 0x3F800000).view(np.float32) - ONE  # the mantissa's fraction
    series = c[0] + f * (c[1] + f * (c[2] + f * (c[3] + f * (c[4] + f * (c[5] + f * (c[6] + f * c[7]))))))
    return f * series + np.float32(np.int32((bits >> 23) - 127)) * (ONE / LOG2_E)


@kernel(fastmath=FAST)
def excess_fraction(x: Single) -> tuple[Single, Single]:
    """The numerator and denominator of 1/R − x, with R = Q(x)/φ(x) and 0 ≤ x ≤ 1e6."""
    p, q = EXCESS_TOP, EXCESS_BOTTOM
    top = p[0] + x * (p[1] + x * (p[2] + x * (p[3] + x * p[4])))
    return top, q[0] + x * (q[1] + x * (q[2] + x * (q[3] + x * (q[4] + x * q[5]))))


@kernel(fastmath=FAST)
def mills(x: Single) -> tuple[Single, Single]:
    """R and 1 − x·R, each to a relative error of 6e-7: the second suffers no cancellation."""
    top, bottom = excess_fraction(x)
    scale = ONE / (x * bottom + top)
    return bottom * scale, top * scale


@kernel(fastmath=FAST)
def flushed(x: Single) -> Single:
    """x, or 0 where damping has shrunk it towards the subnormal numbers."""
    return ZERO if abs(x) < TINY else x
