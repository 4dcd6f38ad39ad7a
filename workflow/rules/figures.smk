# Notebooks that draw the datasets, and a target for each figure and table.


localrules:
    figure,
    table,
    study_figure,
    own_figure,
    target_table,
    studies,
    redraw,


FIGURE, TABLE, OWN_FIGURE = drawing("figure"), drawing("table"), drawing("own_figure")
TARGET = Stamped("target_table", lambda w: tabling_code(), lambda w: datasets([w.study]))


rule figure:
    input:
        FIGURE.inputs,
    output:
        multiext("figures/{run}/{name}", ".png", ".pdf", ".csv", ".txt"),
        "results/{run}/notebooks/{name}.html",
        notebook="results/{run}/notebooks/{name}.ipynb",
    log:
        "results/{run}/logs/notebooks/{name}.log",
    benchmark:
        "results/{run}/benchmarks/notebooks/{name}.tsv"
    wildcard_constraints:
        name=any_of(FIGURES),
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        notebook=lambda w, output: str(notebook_of(w)),
        stem=lambda w, output: f"figures/{w.run}/{w.name}",
        job=FIGURE.job,
    shell:
        "{params.job:q} notebook {params.notebook:q} {output.notebook:q} {params.stem:q} {input:q} 2>{log:q}"


use rule figure as table with:
    input:
        TABLE.inputs,
    output:
        multiext("results/{run}/{name}", ".csv", ".md", ".tex"),
        "results/{run}/notebooks/{name}.html",
        notebook="results/{run}/notebooks/{name}.ipynb",
    wildcard_constraints:
        name=any_of(TABLES),
    params:
        notebook=lambda w, output: str(notebook_of(w)),
        stem=lambda w, output: f"results/{w.run}/{w.name}",
        job=TABLE.job,


use rule figure as study_figure with:
    wildcard_constraints:
        name=any_of(name for name in OUTPUTS if name not in [*FIGURES, *TABLES, *NOTEBOOKS]),


# A study's own notebook need write only the picture.
use rule figure as own_figure with:
    input:
        OWN_FIGURE.inputs,
    output:
        "figures/{run}/{name}.png",
        "results/{run}/notebooks/{name}.html",
        notebook="results/{run}/notebooks/{name}.ipynb",
    wildcard_constraints:
        name=any_of(NOTEBOOKS),
    params:
        job=OWN_FIGURE.job,
        notebook=lambda w, output: str(notebook_of(w)),
        stem=lambda w, output: f"figures/{w.run}/{w.name}",


rule target_table:
    """The SNR at which each receiver reaches a study's target, and its gain over the others."""
    input:
        TARGET.inputs,
    output:
        multiext(f"{RESULTS}/{{study}}_target", ".csv", ".md", ".tex"),
    log:
        f"{RESULTS}/logs/targets/{{study}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/targets/{{study}}.tsv"
    wildcard_constraints:
        study=any_of(TARGETS),
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        job=TARGET.job,
        stem=lambda w, output: output[0].removesuffix(".csv"),
    shell:
        "{params.job:q} target {input:q} {params.stem:q} >{log:q} 2>&1"


for target, names in groupby(sorted(FIGURES + TABLES), target_name):

    rule:
        name:
            target
        input:
            files_of(names),
        localrule: True


for study in CONFIG.studies:

    rule:
        name:
            STUDY_PREFIX + study
        input:
            files_of([STUDY_PREFIX + study]),
            target_tables([study]),
        localrule: True


rule studies:
    """The dataset, figure, notebook and any target's table of each entry under `studies`."""
    input:
        files_of(STUDY_PREFIX + name for name in CONFIG.studies),
        target_tables(CONFIG.studies),


rule redraw:
    """Every figure and table from the archived datasets, without simulating."""
    input:
        redrawn,
