"""What each result depends on, as a hash: no less, or it could be stale, and no more, or hours are lost."""

import json
import re
import sys
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

import qmimo
from qmimo.config.study import Experiment
from qmimo.fingerprint import digest, file_hash, folder_hash, imports
from qmimo.receivers.table import RECEIVERS
from qmimo.workflow.sources import source_hash

# These compute nothing. What the config and the table of receivers contribute is hashed as values.
_PLUMBING = ("config", "receivers.table", "files", "fingerprint", "jit", "workflow.sources")
_STORAGE = ("datasets", "glossary")


def simulation_identity(experiment: Experiment) -> str:
    """Of the blocks in a study's shards. How many blocks there are is not part of it."""
    study, points = experiment.study, experiment.points()
    names = [receiver.name for receiver in study.receivers]
    modules = ["qmimo.studies.shards", *(r.module for r in study.receivers if ":" not in r.name)]
    own_code = [_user_code(name) for name in names if ":" in name]
    if any(point.subcarriers > 1 for point in points):
        modules += [RECEIVERS[name].wideband_module for name in names if name in RECEIVERS]
    if own_code:  # it may call anything
        modules += [x for r in RECEIVERS.values() for x in (r.module, r.wideband_module)]
        modules += [f"qmimo.{home}" for home in qmimo._HOMES.values()]
    if "decoupling" in names:
        names.append("jcd")
        modules.append(RECEIVERS["jcd"].module)
    used = {
        "theory": own_code or "decoupling" in names or any(point.needs_optimal_step for point in points),
        "readers": own_code or any(point.files for point in points),
        "diagnosis": own_code,  # it words our warnings; which blocks get one is up to the receivers
        "montecarlo.statistics": own_code or study.precision,
    }
    unused = [name for name, needed in used.items() if not needed]
    return digest(
        [
            _grid(experiment),
            [(receiver.name, receiver.options) for receiver in study.receivers],
            [(r.function, r.channel, r.wideband) for x, r in RECEIVERS.items() if x in names or own_code],
            [experiment.seed, experiment.limits, experiment.out_of_reach],
            [study.precision, study.symbols, study.error_free_blocks],
            [source_hash(modules, (*_PLUMBING, *_STORAGE, *unused)), own_code],
        ]
    )


def dataset_identity(experiment: Experiment) -> str:
    """Of what the job that makes a dataset adds to its settings and shards: the theory, and the summary."""
    return digest([_grid(experiment), source_hash(["qmimo.workflow.assemble"], (*_PLUMBING, "diagnosis"))])


def drawing_code(notebook: Path) -> str:
    """The notebook, what it imports, and the files that shape every figure and page."""
    cells = json.loads(notebook.read_bytes())["cells"]
    text = ["".join(cell["source"]) for cell in cells]
    without_magics = (re.sub(r"(?m)^( *)[%!].*", r"\1pass", source).encode() for source in text)
    modules = ["qmimo.workflow.notebooks", *(name for code in without_magics for name in imports(code))]
    looks = [folder_hash("plot"), folder_hash("workflow/notebook"), folder_hash("paper", "*.yaml")]
    return digest([text, source_hash(modules), looks])


def judging_code(archive: Iterable[Path]) -> str:
    """Behind the verdicts and the report, which quote the `archive` where a run is too small to tell."""
    code = source_hash(["qmimo.paper.findings", "qmimo.paper.report"])
    return digest([code, folder_hash("paper"), {path.name: file_hash(path) for path in archive}])


def _grid(experiment: Experiment) -> list[Any]:
    """Each system as it finally is, so that a setting which the study overrides does not count."""
    points = experiment.points()
    files = {name: file_hash(name) for name in {name for point in points for name in point.files}}
    return [[point.model_dump() for point in points], files]


def _user_code(name: str) -> list[str]:
    """Hashes of the Python files in the folder of a user's receiver, `module:function`."""
    module, _, function = name.partition(":")
    if "" not in sys.path:
        sys.path.append("")  # the jobs look in the working folder too
    try:
        found = import_module(module)
        if not callable(getattr(found, function)):
            raise TypeError(f"{function} is not a function")
    except Exception as error:  # whatever the user's module raises
        raise ValueError(f"receivers: got {name!r}; allowed: a function that imports ({error!r})") from None
    return [file_hash(path) for path in sorted(Path(found.__file__ or ".").parent.glob("*.py"))]
