# snakemake --profile workflow/profiles/slurm; see docs/cluster.md
executor: slurm
slurm-status-command: squeue # with its default, sacct, the plugin waits for ever where Slurm keeps no accounts
jobs: 200
local-cores: 2
retries: 2 # each with more memory and time
latency-wait: 60
keep-going: true
