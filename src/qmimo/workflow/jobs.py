"""The command that the rules run: python -m qmimo.workflow.jobs JOB ARGUMENTS.

Each job imports what it needs when it runs, since start-up is much of a small job's time.
"""

import atexit
import gc
import json
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(pretty_exceptions_enable=False, add_completion=False)
Paths = Annotated[list[Path] | None, typer.Argument()]


@app.callback()
def _start(context: typer.Context) -> None:
    """Collecting garbage among the imported modules, at the start and at exit, is much of a short job."""
    atexit.register(gc.freeze)
    if context.invoked_subcommand not in ("predict", "simulate"):  # these can run long
        gc.disable()


@app.command()
def predict(experiment: str, output: Path) -> None:
    from qmimo.config.study import Experiment
    from qmimo.datasets import annotate, save_dataset
    from qmimo.studies.predictions import predict_study

    began = time.process_time()
    dataset = predict_study(Experiment.model_validate_json(experiment))
    dataset.attrs["cpu_seconds"] = time.process_time() - began
    save_dataset(annotate(dataset, config=json.loads(experiment), seed=0), output)


@app.command()
def simulate(experiment: str, identity: str, output: Path, earlier: Paths = None) -> None:
    from qmimo.config.study import Experiment
    from qmimo.studies.shards import join_shards, save_shard, simulate_shard

    start, stop = map(int, output.stem.split("-"))
    before = join_shards(earlier, identity) if earlier else None
    save_shard(
        simulate_shard(Experiment.model_validate_json(experiment), identity, start, stop, before), output
    )


@app.command()
def merge(experiment: str, identity: str, output: Path, parts: Paths = None) -> None:
    from qmimo.config.study import Experiment
    from qmimo.datasets import save_dataset
    from qmimo.workflow.assemble import assemble

    save_dataset(
        assemble(output.stem, Experiment.model_validate_json(experiment), identity, parts or []), output
    )


@app.command()
def notebook(source: Path, executed: Path, output: str, datasets: Paths = None) -> None:
    from qmimo.workflow.notebooks import execute_notebook

    execute_notebook(source, executed, {"datasets": [str(path) for path in datasets or []], "output": output})


@app.command()
def claims(results: Path) -> None:
    from qmimo.paper.judge import write_claims

    write_claims(results)


@app.command()
def report(config: str, results: Path, figures: Path) -> None:
    from qmimo.paper.report import write_report

    write_report(json.loads(config), results, figures)


@app.command()
def verify(results: Path, reference: Path) -> None:
    from qmimo.paper.verify import verify_run

    sys.exit(0 if verify_run(results, reference) else 1)


@app.command()
def archive(run: str) -> None:
    from qmimo.workflow.archive import refresh_archive

    refresh_archive(run)


if __name__ == "__main__":
    app()
