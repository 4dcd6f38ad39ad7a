"""What each result depends on, as a hash: no less, or it could be stale, and no more, or hours are lost."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import qmimo
from qmimo.config.receiver import ReceiverSpec
from qmimo.config.study import Experiment
from qmimo.fingerprint import digest, file_hash, folder_hash, imports
from qmimo.receivers.table import RECEIVERS
from qmimo.workflow.own_code import import_from_working_folder, own_code, own_files
from qmimo.workflow.sources import source_hash

# These compute nothing. What the config and the table of receivers contribute is hashed as values.
_PLUMBING = ("config", "receivers.table", "files", "fingerprint", "jit", "workflow.sources")
_STORAGE = ("datasets", "glossary")


def simulation_identity(experiment: Experiment) -> str:
    """Of the blocks in the shards of one part of a study. How many blocks there are is not part of it."""
    study, points = experiment.study, experiment.points()
    names = {receiver.name for receiver in study.receivers}
    modules = {"qmimo.studies.shards", *(r.module for r in study.receivers)}
    if decoupling := "decoupling" in names:
        names.add("jcd")
        modules.add(RECEIVERS["jcd"].module)
    if any(point.subcarriers > 1 for point in points):
        modules |= {RECEIVERS[name].wideband_module for name in names & RECEIVERS.keys()}
    used = {
        "theory": decoupling or any(point.needs_optimal_step for point in points),
        "readers": any(point.files for point in points),
        "montecarlo.statistics": study.precision,
        "diagnosis": False,  # it words our warnings; which blocks get one is up to the receivers
    }
    own = [_own_receiver(receiver) for receiver in study.receivers if receiver.own]
    for _, callable_modules in own:
        modules |= callable_modules
    unused = [name for name, needed in used.items() if not needed and not own]
    return digest(
        [
            _grid(experiment),
            [(receiver.name, receiver.options) for _, receiver, _ in experiment.cells()],
            [(r.function, r.channel, r.wideband) for name, r in RECEIVERS.items() if name in names or own],
            [experiment.seed, experiment.limits, experiment.out_of_reach, experiment.by_user],
            [study.precision, study.symbols, study.error_free_blocks],
            [source_hash(modules, (*_PLUMBING, *_STORAGE, *unused)), [hashes for hashes, _ in own]],
        ]
    )


def dataset_identity(experiment: Experiment) -> str:
    """Of what the job that makes a dataset adds to its settings and shards: the theory, and the summary."""
    return digest([_grid(experiment), source_hash(["qmimo.workflow.assemble"], (*_PLUMBING, "diagnosis"))])


def drawing_code(notebook: Path) -> str:
    """The notebook, what it imports, and the files that shape every figure and page."""
    text = notebook_text(notebook)
    without_magics = (re.sub(r"(?m)^( *)[%!].*", r"\1pass", source).encode() for source in text)
    own, ours = own_code([name for code in without_magics for name in imports(code)])
    looks = [folder_hash("plot"), folder_hash("workflow/notebook"), folder_hash("paper", "*.yaml")]
    return digest([text, own, source_hash(["qmimo.workflow.notebooks", *ours]), looks])


def notebook_text(path: Path) -> list[str]:
    """Of each cell. Without one for parameters, the notebook's own values would overrule the run's."""
    with suppress(OSError, KeyError, TypeError, ValueError):
        cells = json.loads(path.read_bytes())["cells"]
        if any("parameters" in cell["metadata"].get("tags", []) for cell in cells):
            return ["".join(cell["source"]) for cell in cells]
    raise ValueError(
        f"notebook: got '{path}'; allowed: an existing notebook with one cell tagged `parameters`"
    )


def tabling_code() -> str:
    return source_hash(["qmimo.plot.tables"])


def judging_code(archive: Iterable[Path]) -> str:
    """Behind the verdicts and the report, which quote the `archive` where a run is too small to tell."""
    code = source_hash(["qmimo.paper.findings", "qmimo.paper.report"])
    return digest([code, folder_hash("paper"), {path.name: file_hash(path) for path in archive}])


def _grid(experiment: Experiment) -> list[Any]:
    """Each system as it finally is, so that a setting which the study overrides does not count."""
    points = experiment.points()
    files = {name: file_hash(name) for name in {name for point in points for name in point.files}}
    return [[point.model_dump() for point in points], files]


def _own_receiver(receiver: ReceiverSpec) -> tuple[list[Any], set[str]]:
    """The hashes of its code and its files, and our modules that it may call."""
    import_from_working_folder()
    import_module(receiver.module)  # which may add to the path of its own imports
    code, ours = own_code([receiver.module], packages=[receiver.module.partition(".")[0]])
    ours |= {module for known in RECEIVERS.values() for module in (known.module, known.wideband_module)}
    return [code, own_files(receiver.files)], ours | {f"qmimo.{home}" for home in qmimo._HOMES.values()}
