"""Estimates of time and memory. They size shards, ask a cluster for resources and enforce the limits."""

from qmimo.config.study import Experiment, ReceiverSpec
from qmimo.config.system import SystemSpec
from qmimo.model import limits
from qmimo.model.limits import MAX_GIGABYTES
from qmimo.receivers.table import RECEIVERS

LIMITS = {"users": 2_000, "antennas": 100_000, "pilots": 1_000_000, "data": 1_000_000}
MAX_BLOCKS = 10_000_000

# Measured at the paper's size on one 2024 server core.
BYTES_PER_RECORD, BYTES_PER_USER = 200, 50
SECONDS_PER_UNIT = 4e-9  # for jcd, with N·T·(K + 50) units in a block
SECONDS_PER_CALL = 2e-3
SECONDS_PER_OFDM_SAMPLE = 6e-7
SECONDS_PER_CUBED_TAP = 2e-9  # an OFDM receiver solves for all users' taps together, and a few more
_PLAIN_ITERATIONS_PER_JCD = 1.5


def block_seconds(system: SystemSpec, receiver: ReceiverSpec) -> float:
    if system.subcarriers > 1:
        taps = system.taps if isinstance(system.taps, int) else len(system.taps)
        samples = system.antennas * (system.pilots + system.data) * system.subcarriers
        solving = SECONDS_PER_CUBED_TAP * (system.users * (taps + 6)) ** 3
        return SECONDS_PER_CALL + SECONDS_PER_OFDM_SAMPLE * samples + solving
    units = system.antennas * (system.pilots + system.data) * (system.users + 50)
    if receiver.name in ("gibbs", "posterior", "posterior_from_truth"):
        factor = RECEIVERS["gibbs"].cost * (receiver.sweeps or 1500) / 1500
    elif not system.data:  # the pilot stage alone runs in double precision, and to convergence
        factor = 5
    elif receiver.name.startswith("trace_printed"):
        factor = (receiver.max_iterations or 100) / _PLAIN_ITERATIONS_PER_JCD
    else:
        declared = RECEIVERS.get(receiver.name, RECEIVERS["jcd"])
        factor = declared.cost * max((receiver.max_iterations or 0) / 50, 1)
    return factor * (SECONDS_PER_CALL + SECONDS_PER_UNIT * units)


def block_bytes(system: SystemSpec) -> float:
    return limits.block_bytes(system.users, system.antennas, system.pilots + system.data, system.subcarriers)


def record_bytes(experiment: Experiment, by_user: bool) -> float:
    """What the merge holds: a few numbers for every block of every point and receiver."""
    each = sum(BYTES_PER_RECORD + BYTES_PER_USER * point.users * by_user for point in experiment.points())
    return each * len(experiment.study.receivers) * (experiment.study.blocks or 0)


def require_counts_within_limits(system: SystemSpec, section: str = "") -> None:
    for name, limit in LIMITS.items():
        if getattr(system, name) > limit:
            raise ValueError(
                f"{section}{name} is {getattr(system, name)}; allowed: up to {limit}. "
                f"One block would need about {block_bytes(system) / 1e9:.3g} GB"
            )


def require_within_limits(system: SystemSpec, simulated: bool = True) -> None:
    require_counts_within_limits(system)
    if simulated:
        limits.require_room(system.users, system.antennas, system.pilots + system.data, system.subcarriers)


def require_few_enough_blocks(blocks: int, memory: float) -> None:
    if blocks > MAX_BLOCKS or memory > MAX_GIGABYTES * 1e9:
        raise ValueError(
            f"blocks is {blocks}, whose records need about {memory / 1e9:.3g} GB; "
            f"allowed: {MAX_BLOCKS} blocks and {MAX_GIGABYTES} GB"
        )
