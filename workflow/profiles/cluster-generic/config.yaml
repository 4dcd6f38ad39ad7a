# QMIMO_SCHEDULER=pbs snakemake --profile workflow/profiles/cluster-generic; see docs/cluster.md
executor: cluster-generic
jobs: 200
local-cores: 2
retries: 2 # each with more memory and time
latency-wait: 60
keep-going: true
max-status-checks-per-second: 1
cluster-generic-submit-cmd: sh workflow/profiles/cluster-generic/scheduler.sh submit {resources.mem_mb} {resources.runtime}
cluster-generic-status-cmd: sh workflow/profiles/cluster-generic/scheduler.sh status
cluster-generic-cancel-cmd: workflow/profiles/cluster-generic/cancel.sh
