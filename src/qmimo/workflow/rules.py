"""All that the rules import. `qmimo init` copies those, so these names keep working in later releases.

What we need of Snakemake beyond its documented interface is here too, where an upgrade of qmimo can mend it.
"""

import sys
from collections.abc import Iterable
from typing import Any

from qmimo.config.load import load_config
from qmimo.config.run import ARCHIVE, REDRAWN
from qmimo.fingerprint import digest
from qmimo.paper.outputs import STUDY_PREFIX, target_name
from qmimo.workflow.archive import require_publishable
from qmimo.workflow.identity import drawing_code, judging_code, tabling_code
from qmimo.workflow.lock import hold_run
from qmimo.workflow.plan import plan_outputs, plan_studies
from qmimo.workflow.stamps import Stamp, require_planned, stamp_path

__all__ = [
    "ARCHIVE", "REDRAWN", "STUDY_PREFIX", "Stamp", "digest", "drawing_code", "hold_run", "judging_code",
    "load_config", "plan_outputs", "plan_studies", "redo", "require_planned", "require_publishable",
    "require_supported", "stamp_path", "tabling_code", "target_name",
]  # fmt: skip


def require_supported(workflow: Any) -> None:
    """Refuse the ways of running Snakemake that our stamps or our lock do not cover."""
    if provider := workflow.storage_settings.default_storage_provider:
        sys.exit(
            f"Nothing was run: --default-storage-provider is {provider}; allowed: none, since results are "
            "checked by their content on the local file system. Copy them to the storage afterwards."
        )
    if workflow.modifier.namespace:
        sys.exit(
            "Nothing was run: this workflow cannot be loaded with `module`. "
            "Make a folder with `qmimo init`, and add your rules to its Snakefile."
        )
    settings = workflow.execution_settings  # which Snakemake sets only once it has read the rules
    if settings and settings.no_hooks and workflow.is_main_process:
        sys.exit("Nothing was run: --no-hooks would skip the lock on the run's folder. Leave it out.")


def redo(workflow: Any, files: Iterable[str]) -> None:
    """As `--forcerun` does. Snakemake has no public way, and would keep a result that is stale or damaged."""
    forced = getattr(workflow.dag, "forcefiles", None)
    if not isinstance(forced, set):
        sys.exit("Nothing was run: qmimo cannot make this version of Snakemake redo a stale result.")
    forced.update(files)
