"""The command that the rules run: python -m qmimo.workflow.jobs [--stamp STAMP] JOB ARGUMENTS.

Each job imports what it needs when it runs, since start-up is much of a small job's time.
"""

import atexit
import gc
import json
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from qmimo.allocator import keep_freed_memory
from qmimo.files import atomic
from qmimo.workflow.stamps import Stamp

CHANGED = "The code or a file of this study changed after the run began. Give the same command again."
app = typer.Typer(pretty_exceptions_enable=False, add_completion=False)
Paths = Annotated[list[Path] | None, typer.Argument()]


def main(arguments: list[str]) -> None:
    keep_freed_memory()
    if arguments[:1] != ["--stamp"]:
        stamping: Any = nullcontext()
    else:
        stamping, arguments = Stamp(*json.loads(arguments[1])).written_after(), arguments[2:]
    with stamping:
        if status := app(arguments, standalone_mode=False):  # as after Ctrl-C
            sys.exit(status)


@app.command()
def simulate(experiment: str, identity: str, output: Path, earlier: Paths = None) -> None:
    from qmimo.config.study import Experiment
    from qmimo.studies.shards import join_shards, save_shard, simulate_shard
    from qmimo.workflow.identity import simulation_identity

    # The rules of earlier releases pass the whole study: its identity, and all its earlier shards.
    settings, identity = Experiment.model_validate_json(experiment), output.parent.name
    parts = (part for by_user in (settings.by_user, False) for part in settings.parts(by_user))
    part = next((part for part in parts if simulation_identity(part) == identity), None) or sys.exit(CHANGED)
    earlier = [path for path in earlier or [] if path.parent.name == identity]
    start, stop = map(int, output.stem.split("-"))
    shard = simulate_shard(part, identity, start, stop, join_shards(earlier, identity) if earlier else None)
    if simulation_identity(part) != identity:  # as when a model was trained again meanwhile
        sys.exit(CHANGED)
    save_shard(shard, output)


@app.command()
def merge(experiment: str, identity: str, output: Path, parts: Paths = None) -> None:
    if parts and parts[0].name == output.name:  # the archived dataset, which keeps its own provenance
        with atomic(output) as partial:
            partial.write_bytes(parts[0].read_bytes())
        return

    from qmimo.config.study import Experiment
    from qmimo.datasets import save_dataset
    from qmimo.workflow.assemble import assemble
    from qmimo.workflow.identity import dataset_identity

    settings = Experiment.model_validate_json(experiment)
    planned, *simulations = identity.split("+")
    dataset = assemble(output.stem, settings, simulations, parts or [])
    if dataset_identity(settings) != planned:
        sys.exit(CHANGED)
    save_dataset(dataset, output)


@app.command()
def target(dataset: Path, stem: str) -> None:
    from qmimo.datasets import open_dataset
    from qmimo.plot.tables import save_comparison

    save_comparison(open_dataset(dataset), stem)


@app.command()
def notebook(source: Path, executed: Path, output: str, datasets: Paths = None) -> None:
    from qmimo.workflow.notebooks import execute_notebook

    execute_notebook(source, executed, {"datasets": [str(path) for path in datasets or []], "output": output})


@app.command()
def claims(results: Path, datasets: Paths = None) -> None:
    from qmimo.paper.findings import write_findings

    write_findings(results, _names(datasets))


@app.command()
def report(
    config: str, results: Path, figures: Path, outputs: Annotated[str, typer.Argument()] = "null"
) -> None:
    from qmimo.paper import outputs as released
    from qmimo.paper.report import write_report

    settings = json.loads(config)
    drawn = json.loads(outputs) or released.OUTPUTS  # the rules of version 0.1 do not pass them
    drawn |= {released.STUDY_PREFIX + name: [name] for name in settings.get("studies", {})}
    write_report(settings, results, figures, drawn)


@app.command()
def verify(results: Path, reference: Path, datasets: Paths = None) -> None:
    from qmimo.paper.verify import verify_run

    sys.exit(0 if verify_run(results, reference, _names(datasets)) else 1)


@app.command()
def archive(run: str, contents: Annotated[str, typer.Argument()] = "{}") -> None:
    from qmimo.paper.pages import refresh_pages
    from qmimo.workflow.archive import refresh_archive

    refresh_archive(run, **json.loads(contents))
    refresh_pages(Path())


def _names(datasets: list[Path] | None) -> list[str] | None:
    return [path.stem for path in datasets] if datasets else None


if __name__ == "__main__":
    atexit.register(gc.freeze)  # collecting garbage at exit is much of a short job
    main(sys.argv[1:])
