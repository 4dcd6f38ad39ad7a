"""All that the rules import. `qmimo init` copies those, so these names keep working in later releases.

What we need of Snakemake beyond its documented interface is here too, where an upgrade of qmimo can mend it.
"""

from collections.abc import Iterable
from typing import Any

from qmimo.config.load import load_config
from qmimo.config.run import ARCHIVE, REDRAWN
from qmimo.fingerprint import digest
from qmimo.paper.outputs import STUDY_PREFIX, target_name
from qmimo.workflow.archive import require_publishable
from qmimo.workflow.identity import drawing_code, judging_code
from qmimo.workflow.lock import hold_run
from qmimo.workflow.plan import plan_outputs, plan_studies
from qmimo.workflow.stamps import Stamp, require_planned, stamp_path

__all__ = [
    "ARCHIVE", "REDRAWN", "STUDY_PREFIX", "Stamp", "digest", "drawing_code", "hold_run", "judging_code",
    "load_config", "plan_outputs", "plan_studies", "redo", "require_planned", "require_publishable",
    "stamp_path", "target_name",
]  # fmt: skip


def redo(workflow: Any, files: Iterable[str]) -> None:
    """As `--forcerun` does. Snakemake has no public way, and would keep a result that is stale or damaged."""
    forced = getattr(workflow.dag, "forcefiles", None)
    if not isinstance(forced, set):
        raise SystemExit("Nothing was run: qmimo cannot make this version of Snakemake redo a stale result.")
    forced.update(files)
