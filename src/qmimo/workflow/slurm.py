"""Only for the rules in study folders of version 0.2.0, which call this at the start of a run."""


def follow_slurm_jobs() -> None:
    """Snakemake's plugin follows its own jobs."""
