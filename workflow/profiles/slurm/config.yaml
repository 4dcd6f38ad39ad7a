# snakemake --profile workflow/profiles/slurm; see docs/cluster.md
executor: slurm
jobs: 200
local-cores: 2
retries: 2 # each with more memory and time
latency-wait: 60
keep-going: true
slurm-status-command: squeue # needs no accounting database; the plugin turns to sacct where squeue forgets too soon
slurm-init-seconds-before-status-checks: 10
