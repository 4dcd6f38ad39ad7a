# The verdicts, the report, and the reference results.

JUDGING = judging_code(Path("results", ARCHIVE).glob("*.nc"))
SETTINGS = CONFIG.model_dump_json(exclude_defaults=True, exclude={"shard_seconds"})
FURTHER_PAGES = ("beyond", "studies", "checks", "settings")
CLAIMS = Stamped("claims", lambda w: JUDGING, lambda w: datasets(CONFIG.paper))
REPORT = Stamped(
    "report",
    lambda w: digest([JUDGING, SETTINGS]),
    lambda w: [
        f"{RESULTS}/claims.csv",
        *datasets(STUDIES),
        *files_of(OUTPUTS),
        *target_tables(STUDIES),
        *(f"{RESULTS}/notebooks/{name}.ipynb" for name in OUTPUTS),
    ],
)


localrules:
    claims,
    report,
    verify,
    archive,


rule claims:
    """A verdict on each claim of the paper, computed from this run's datasets."""
    input:
        CLAIMS.inputs,
    output:
        f"{RESULTS}/claims.csv",
        f"{RESULTS}/findings.csv",
    log:
        f"{RESULTS}/logs/claims.log",
    benchmark:
        f"{RESULTS}/benchmarks/claims.tsv"
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        job=CLAIMS.job,
        results=lambda w: RESULTS,
    shell:
        "{params.job:q} claims {params.results:q} {input:q} >{log:q} 2>&1"


rule report:
    """The verdicts with every figure and table."""
    input:
        REPORT.inputs,
    output:
        f"{RESULTS}/report.html",
        f"{RESULTS}/REPLICATION.md",
        [f"{RESULTS}/{page}.{kind}" for page in FURTHER_PAGES for kind in ("html", "md")],
    log:
        f"{RESULTS}/logs/report.log",
    benchmark:
        f"{RESULTS}/benchmarks/report.tsv"
    resources:
        mem_mb=growing(1000),
        runtime=growing(10),
    params:
        config=lambda w: SETTINGS,
        outputs=lambda w: json.dumps(OUTPUTS),
        figures=lambda w: f"figures/{CONFIG.run}",
        job=REPORT.job,
        results=lambda w: RESULTS,
    shell:
        "{params.job:q} report {params.config:q} {params.results:q} {params.figures:q} {params.outputs:q}"
        " >{log:q} 2>&1"


rule verify:
    """Compare this run's datasets with the archived ones, and fail if any differs."""
    input:
        datasets(CONFIG.paper),
    log:
        f"{RESULTS}/logs/verify.log",
    benchmark:
        f"{RESULTS}/benchmarks/verify.tsv"
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=job,
        results=lambda w: RESULTS,
        reference=f"results/{ARCHIVE}",
    shell:
        "{params.job:q} verify {params.results:q} {params.reference:q} {input:q} 2>&1 | tee {log:q}"


rule archive:
    """Replace the reference results by this run's. Datasets that are still current there are not made again."""
    input:
        publishable_report,
    log:
        f"{RESULTS}/logs/archive.log",
    benchmark:
        f"{RESULTS}/benchmarks/archive.tsv"
    resources:
        mem_mb=1000,
        runtime=10,
    params:
        job=job,
        run=lambda w: CONFIG.run,
        contents=lambda w: json.dumps(
            {
                "studies": {name: plan.records(reusing()) for name, plan in STUDIES.items()},
                "outputs": list(OUTPUTS),
            }
        ),
    shell:
        "{params.job:q} archive {params.run:q} {params.contents:q} >{log:q} 2>&1"
