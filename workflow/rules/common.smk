# The validated config, and the names that every stage uses.

import json
import os
import re
import sys
from itertools import groupby
from pathlib import Path

from qmimo.workflow.rules import (
    ARCHIVE,
    REDRAWN,
    STUDY_PREFIX,
    Stamp,
    digest,
    drawing_code,
    hold_run,
    judging_code,
    load_config,
    plan_outputs,
    plan_studies,
    redo,
    require_planned,
    require_publishable,
    require_supported,
    stamp_path,
    tabling_code,
    target_name,
)

require_supported(workflow)
ROOT = Path(workflow.basedir)
try:
    # Our own reader, since Snakemake's lets duplicate keys through and cannot read UTF-16.
    CONFIG = load_config(ROOT, workflow.overwrite_configfiles, workflow.config_settings.config_args)
    STUDIES = plan_studies(CONFIG)
    OUTPUTS = plan_outputs(ROOT / "notebooks", STUDIES)
except ValueError as error:
    sys.exit(f"The config is not valid, so nothing was run.\n{error}")

NOTEBOOKS = {STUDY_PREFIX + name: Path(x.notebook) for name, x in CONFIG.studies.items() if x.notebook}
# A study's own notebook may lie among the paper's, but it is drawn only for that study.
OWN = {*NOTEBOOKS.values(), *(Path("notebooks", f"{STUDY_PREFIX}{name}.ipynb") for name in CONFIG.studies)}
OUTPUTS = {name: x for name, x in OUTPUTS.items() if Path("notebooks", f"{name}.ipynb") not in OWN}
TABLES = [name for name in OUTPUTS if name.startswith("table")]
FIGURES = [name for name in OUTPUTS if name not in TABLES]
OUTPUTS |= {STUDY_PREFIX + name: (name,) for name in CONFIG.studies}
TARGETS = {name: f"{name}_target" for name, plan in STUDIES.items() if plan.experiment.study.target}
try:
    require_planned(sys.argv[1:], [CONFIG.run, REDRAWN, ARCHIVE], [*STUDIES, *OUTPUTS, *TARGETS.values()])
except ValueError as error:
    sys.exit(f"Nothing was run: {error}")

RESULTS = f"results/{CONFIG.run}"
ARCHIVED = os.path.relpath(ROOT / "results" / ARCHIVE)  # which is not in the working folder after -d


def job(wildcards, output):
    """The command behind every rule. Snakemake does not watch a parameter whose function takes `output`."""
    return [sys.executable, "-m", "qmimo.workflow.jobs"]


def any_of(names):
    return "|".join(map(re.escape, names)) or "(?!)"


def datasets(names, folder=RESULTS):
    return [f"{folder}/{name}.nc" for name in names]


def reusing():
    """Only a refresh takes from the archive. Any other run computes for itself, so that it can be verified."""
    return "archive" in workflow.dag_settings.targets and not workflow.dag_settings.forceall


class Stamped:
    """A rule that runs unless its stamp proves its outputs current, whatever their times and .snakemake say.

    `key` hashes its settings and code, and `needs` lists its inputs. Each is a function of the wildcards.
    """

    def __init__(self, rule_name, key, needs, by_content=True):
        self.rule_name, self.key, self.needs, self.by_content = rule_name, key, needs, by_content

    def inputs(self, wildcards):
        require_supported(workflow)
        stamp = self._stamp(wildcards)
        if any(Path(path).exists() for path in stamp.outputs) and not stamp.holds():
            redo(workflow, stamp.outputs)
        return self.needs(wildcards)

    def job(self, wildcards, output):
        return [*job(wildcards, output), "--stamp", json.dumps(self._stamp(wildcards))]

    def _stamp(self, wildcards):
        outputs = [str(path.apply_wildcards(wildcards)) for path in workflow.get_rule(self.rule_name).output]
        path = stamp_path(f"results/{wildcards.get('run', CONFIG.run)}", outputs[0])
        return Stamp(path, self.key(wildcards), self.needs(wildcards) if self.by_content else [], outputs)


def growing(first):
    """A resource that grows with each retry."""
    return lambda wildcards, attempt: first * attempt


def part(wildcards):
    return STUDIES[wildcards.study].simulations[wildcards.identity]


def merging(rule_name):
    return Stamped(
        rule_name, lambda w: STUDIES[w.study].key, lambda w: STUDIES[w.study].parts(reusing()), False
    )


def notebook_of(wildcards):
    """It is no input, where Snakemake would read braces in its path as wildcards. The stamp covers it."""
    stem = wildcards.name if wildcards.name in FIGURES + TABLES else "study"
    return NOTEBOOKS.get(wildcards.name) or Path(ROOT, "notebooks", f"{stem}.ipynb")


def drawing(rule_name):
    return Stamped(
        rule_name,
        lambda w: digest([w.run, drawing_code(notebook_of(w))]),
        lambda w: datasets(OUTPUTS[w.name], ARCHIVED if w.run == REDRAWN else RESULTS),
    )


def files_of(names, run=CONFIG.run):
    """One for each figure or table. Its stamp covers the others."""
    return [f"results/{run}/{x}.csv" if x in TABLES else f"figures/{run}/{x}.png" for x in names]


def target_tables(studies):
    return [f"{RESULTS}/{TARGETS[name]}.csv" for name in studies if name in TARGETS]


def redrawn(wildcards):
    """A new experiment is not in the archive until that is refreshed."""
    lacking = [x for x in FIGURES + TABLES if not all(map(os.path.exists, datasets(OUTPUTS[x], ARCHIVED)))]
    if not any(Path(ARCHIVED).glob("*.nc")):
        sys.exit(f"Nothing was run: redraw needs the datasets in {ARCHIVED}, and there are none.")
    if "{" in ARCHIVED:
        sys.exit(f"Nothing was run: redraw cannot use -d, since Snakemake misreads the braces in {ARCHIVED}.")
    if lacking:
        print(f"Warning: {ARCHIVED} lacks the data of {', '.join(lacking)}.", file=sys.stderr)
    return files_of([name for name in FIGURES + TABLES if name not in lacking], REDRAWN)


def publishable_report(wildcards):
    try:
        require_publishable(CONFIG.run)
    except ValueError as error:
        sys.exit(f"Nothing was run: {error}")
    return rules.all.input


wildcard_constraints:
    study=any_of(STUDIES),
    run=any_of([CONFIG.run, REDRAWN]),


onstart:
    hold_run(RESULTS)
