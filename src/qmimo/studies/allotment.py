"""Where blocks would buy nothing, by the theory. The plan decides this, and tells the jobs."""

import math
from itertools import product

from qmimo.config.study import Experiment
from qmimo.studies.systems import build_system
from qmimo.theory.predict import predict

FEWEST_BLOCKS = 8  # for an interval that says something
FEWEST_ERRORS = 10  # for an SER that counts as measured
OPTIMISM = 4  # in the tail of Fig. 5, simulation finds up to 3.5 times the theory's errors


def allot(experiment: Experiment) -> Experiment:
    """With `limits` for the study's `errors`, and `out_of_reach` for its `error_free_blocks`."""
    study, blocks = experiment.study, experiment.study.blocks or 0
    limits, out_of_reach = {}, []
    for cell, (point, receiver) in enumerate(product(experiment.points(), study.receivers)):
        if receiver.name not in study.predictions:
            continue
        # Errors in one block. For Gaussian data they are NaN, which passes neither test.
        system = build_system(point)
        expected = predict(system, receiver.name).ser * system.symbols
        if study.errors and expected * blocks > study.errors:
            limits[cell] = max(math.ceil(study.errors / expected), FEWEST_BLOCKS)
        elif study.error_free_blocks and point.data and OPTIMISM * expected * blocks < FEWEST_ERRORS:
            out_of_reach.append(cell)
    return experiment.model_copy(update={"limits": limits, "out_of_reach": tuple(out_of_reach)})
