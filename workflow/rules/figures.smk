# Notebooks that draw the datasets, and a target for each figure and table.


localrules:
    figure,
    table,
    study_figure,
    studies,
    redraw,


FIGURE, TABLE = drawing("figure"), drawing("table")


rule figure:
    input:
        FIGURE.inputs,
    output:
        multiext("figures/{run}/{name}", ".png", ".pdf", ".csv"),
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
        "{params.job:q} notebook {params.notebook:q} {output.notebook:q} {params.stem:q} {input:q} >{log:q} 2>&1"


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
        name=any_of(STUDY_PREFIX + name for name in CONFIG.studies),


for target, names in groupby(sorted(FIGURES + TABLES), target_name):

    rule:
        name:
            target
        input:
            files_of(names),
        localrule: True


rule studies:
    """The dataset, figure and notebook of each entry under `studies`."""
    input:
        files_of(STUDY_PREFIX + name for name in CONFIG.studies),


rule redraw:
    """Every figure and table from the archived datasets, without simulating."""
    input:
        files_of(filter(is_archived, FIGURES + TABLES), REDRAWN),
