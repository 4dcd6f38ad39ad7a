# Shards of simulated blocks, and one dataset for each study.


# On a cluster only the shards are submitted. Every other job takes seconds, less than a queue would.
localrules:
    predict,
    merge,
    datasets,


# A shard's path holds a hash of all that it depends on, so Snakemake need not watch its parameters.
rule simulate:
    """One shard: a range of blocks at every point, for our receivers or for one of the user's."""
    input:
        lambda w: [ancient(path) for path in part(w).earlier_shards(int(w.start))],
    output:
        f"{RESULTS}/work/{{study}}/{{identity,[0-9a-f]+}}/{{start,[0-9]+}}-{{stop,[0-9]+}}.npz",
    log:
        f"{RESULTS}/logs/simulate/{{study}}-{{identity}}-{{start}}-{{stop}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/simulate/{{study}}-{{identity}}-{{start}}-{{stop}}.tsv"
    priority: 1  # the long jobs first, so that short ones fill the last minute
    resources:
        mem_mb=lambda w, attempt: part(w).shard_megabytes(attempt),
        runtime=lambda w, attempt: part(w).shard_minutes(int(w.start), int(w.stop), attempt),
    params:
        job=job,
        experiment=lambda w, output: part(w).simulation,
    shell:
        "{params.job:q} simulate {params.experiment:q} {wildcards.identity} {output:q} {input:q} >{log:q} 2>&1"


SIMULATED = [name for name, plan in STUDIES.items() if plan.shards]
MERGE, PREDICT = merging("merge"), merging("predict")


rule merge:
    """A study's dataset: its shards, summarized, and the theory at every point."""
    input:
        MERGE.inputs,
    output:
        f"{RESULTS}/{{study}}.nc",
    log:
        f"{RESULTS}/logs/merge/{{study}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/merge/{{study}}.tsv"
    wildcard_constraints:
        study=any_of(SIMULATED),
    resources:
        mem_mb=lambda w, attempt: STUDIES[w.study].merge_megabytes(attempt),
        runtime=growing(15),
    params:
        job=MERGE.job,
        experiment=lambda w: STUDIES[w.study].settings,
        identity=lambda w: STUDIES[w.study].identity,
    shell:
        "{params.job:q} merge {params.experiment:q} {params.identity} {output:q} {input:q} >{log:q} 2>&1"


use rule merge as predict with:
    input:
        PREDICT.inputs,
    log:
        f"{RESULTS}/logs/predict/{{study}}.log",
    benchmark:
        f"{RESULTS}/benchmarks/predict/{{study}}.tsv"
    wildcard_constraints:
        study=any_of(name for name in STUDIES if name not in SIMULATED),
    params:
        job=PREDICT.job,
        experiment=lambda w: STUDIES[w.study].settings,
        identity=lambda w: STUDIES[w.study].identity,


rule datasets:
    """Every dataset, and no figure."""
    input:
        datasets(STUDIES),
