"""A study's one dataset, from the theory and its shards."""

import time
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from qmimo.config.study import Experiment
from qmimo.datasets import annotate
from qmimo.paper.derived import DERIVED
from qmimo.studies.predictions import predict_study
from qmimo.workflow.sources import source_hash


def assemble(name: str, experiment: Experiment, identity: str, shards: Sequence[Path]) -> xr.Dataset:
    began = time.process_time()
    halves = [predict_study(experiment)] if experiment.study.predictions else []
    cpu_seconds = time.process_time() - began
    if experiment.study.receivers:
        from qmimo.studies.merge import summarize_study  # the theory alone starts faster without these
        from qmimo.studies.shards import join_shards

        shard = join_shards(shards, identity)
        halves.append(summarize_study(experiment, shard))
        cpu_seconds += shard.cpu_seconds
    dataset = xr.merge(halves, compat="override", join="exact", combine_attrs="override")
    if name in DERIVED:
        DERIVED[name](dataset, experiment)
    receivers = [receiver.module for receiver in experiment.study.receivers]
    dataset.attrs = {
        "title": experiment.study.title or name,
        "code_hash": source_hash([__name__, *receivers]),
        "cpu_seconds": cpu_seconds,
    }
    return annotate(dataset, config=experiment.model_dump(mode="json"), seed=experiment.seed)
