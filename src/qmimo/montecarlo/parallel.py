"""For `planning.confirm`, until it calls `running.run`."""

from collections.abc import Generator

from qmimo.model.system import System
from qmimo.montecarlo.running import Simulation, run
from qmimo.montecarlo.trial import Receiver, Row, receiver_trial


def block_rows(
    system: System, receiver: Receiver, seed: int, blocks: int, workers: int | None = None
) -> Generator[Row, None, None]:
    trial = receiver_trial(system, receiver)
    for index in range(blocks):
        run([one := Simulation(system, trial, range(index, index + 1))], seed, workers)
        yield one.rows[0]
