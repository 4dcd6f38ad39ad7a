"""The exact posterior, sampled from a receiver's own start and from the truth."""

from functools import partial

import numpy as np

from qmimo.model.system import Block, System
from qmimo.montecarlo.scoring import Row, score
from qmimo.montecarlo.trial import Trial
from qmimo.receivers.estimate import denormalize, normalize, units
from qmimo.receivers.gibbs.sampler import sample_posterior


def _posterior(from_truth: bool, system: System, sweeps: int = 1500) -> Trial:
    """A Gibbs chain. Started from the truth it is a diagnostic: it errs low until it has mixed."""
    unit_h, unit_x = units(system)

    def trial(block: Block, rng: np.random.Generator) -> Row:
        truth = block.channel / unit_h, block.data / unit_x
        problem = normalize(block.received, block.pilots, system, rng=rng)
        posterior = sample_posterior(problem, sweeps, truth if from_truth else None)
        return score(system, block, denormalize(posterior.estimate, system)) | {
            "posterior_variance": posterior.data_variance * unit_x**2,
            "debiased_mse_x": posterior.data_mse(truth[1]) * unit_x**2,
        }

    return trial


posterior = partial(_posterior, False)
posterior_from_truth = partial(_posterior, True)
