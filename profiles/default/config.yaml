# Snakemake reads this for every run. With it, the same command carries on after a crash.
rerun-incomplete: true
# Snakemake's lock outlives a killed run. workflow/rules/common.smk takes one that cannot.
nolock: true
show-failed-logs: true
scheduler: greedy
