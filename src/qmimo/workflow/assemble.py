"""A study's one dataset, from the theory and its shards."""

import time
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from qmimo.config.study import Experiment
from qmimo.datasets import annotate
from qmimo.paper.derived import DERIVED
from qmimo.studies.merge import summarize_study
from qmimo.studies.predictions import predict_study
from qmimo.studies.shards import join_shards
from qmimo.workflow.sources import source_hash


def assemble(
    name: str, experiment: Experiment, identities: Sequence[str], files: Sequence[Path]
) -> xr.Dataset:
    """`identities` has one for each of the experiment's parts, and names the folders of their `files`."""
    began = time.process_time()
    halves = [predict_study(experiment)] if experiment.study.predictions else []
    cpu_seconds = time.process_time() - began
    if experiment.study.receivers:
        shards = [join_shards([x for x in files if x.parent.name == part], part) for part in identities]
        halves.append(summarize_study(experiment, *shards))
        cpu_seconds += sum(shard.cpu_seconds for shard in shards)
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
