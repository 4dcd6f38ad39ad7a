# The verdicts, the report, and the reference results.

PAPER_CODE = [folder_hash("paper"), folder_hash("paper/claims"), folder_hash("paper/templates")]


localrules:
    claims,
    report,
    verify,
    archive,


rule claims:
    """A verdict on each claim of the paper, computed from this run's datasets."""
    input:
        expand(f"{RESULTS}/{{study}}.nc", study=CONFIG.paper),
    output:
        f"{RESULTS}/claims.csv",
    log:
        f"{RESULTS}/logs/claims.log",
    benchmark:
        f"{RESULTS}/benchmarks/claims.tsv"
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        code=PAPER_CODE,
    shell:
        JOB + " claims {RESULTS:q} >{log:q} 2>&1"


rule report:
    """The verdicts with every figure and table."""
    input:
        rules.claims.output,
        expand(f"figures/{CONFIG.run}/{{name}}.png", name=FIGURES),
        expand(f"{RESULTS}/{{name}}.csv", name=TABLES),
        [f"figures/{CONFIG.run}/{STUDY_PREFIX}{name}.png" for name in CONFIG.studies],
    output:
        f"{RESULTS}/report.html",
        f"{RESULTS}/REPLICATION.md",
    log:
        f"{RESULTS}/logs/report.log",
    benchmark:
        f"{RESULTS}/benchmarks/report.tsv"
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        config=lambda w: CONFIG.model_dump_json(exclude_defaults=True, exclude={"shard_seconds"}),
        figures=lambda w: f"figures/{CONFIG.run}",
        code=PAPER_CODE,
    shell:
        JOB + " report {params.config:q} {RESULTS:q} {params.figures:q} >{log:q} 2>&1"


rule verify:
    """Compare this run's datasets with the archived ones, and fail if any differs."""
    input:
        expand(f"{RESULTS}/{{study}}.nc", study=CONFIG.paper),
        parts(CONFIG.paper),
    log:
        f"{RESULTS}/logs/verify.log",
    benchmark:
        f"{RESULTS}/benchmarks/verify.tsv"
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        reference=f"results/{ARCHIVE}",
    shell:
        JOB + " verify {RESULTS:q} {params.reference:q} 2>&1 | tee {log:q}"


rule archive:
    """Replace the reference results by this run's. No other rule writes there."""
    input:
        rules.all.input,
    log:
        f"{RESULTS}/logs/archive.log",
    benchmark:
        f"{RESULTS}/benchmarks/archive.tsv"
    resources:
        mem_mb=1000,
        runtime=10,
    shell:
        JOB + " archive {CONFIG.run:q} >{log:q} 2>&1"
