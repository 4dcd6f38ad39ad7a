"""Where a finished run's time and memory went: python benchmarks/overhead.py results/quick

Each kind of job is summed from Snakemake's benchmark files. The computing is what the datasets record, which
includes compiling or loading kernels; the rest is importing, drawing and writing.
"""

from pathlib import Path

import pandas as pd
import typer

from qmimo import open_dataset


def main(results: Path) -> None:
    total = 0.0
    print("| Jobs | Count | Seconds | Most memory (MB) |\n|---|---:|---:|---:|")
    for stage in sorted((results / "benchmarks").iterdir()):
        paths = stage.glob("*") if stage.is_dir() else [stage]
        jobs = pd.concat(pd.read_csv(path, sep="\t") for path in paths)
        total += jobs.s.sum()
        print(f"| {stage.stem} | {len(jobs)} | {jobs.s.sum():.0f} | {jobs.max_rss.max():.0f} |")
    computing = sum(open_dataset(path).attrs["cpu_seconds"] for path in results.glob("*.nc"))
    print(f"\nOf these {total:.0f} s, theory and simulation took {computing:.0f} s.")


if __name__ == "__main__":
    typer.run(main)
