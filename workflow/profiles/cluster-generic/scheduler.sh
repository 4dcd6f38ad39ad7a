#!/bin/sh
# scheduler.sh submit MEGABYTES MINUTES SCRIPT | status JOB | cancel JOB...
# Set QMIMO_SCHEDULER to pbs, sge, lsf or slurm, and if need be QMIMO_ACCOUNT and QMIMO_QUEUE.
set -eu
action=$1
shift
scheduler=${QMIMO_SCHEDULER:-} account=${QMIMO_ACCOUNT:-} queue=${QMIMO_QUEUE:-}
logs=.snakemake/cluster-logs

if [ "$action" = submit ]; then
    megabytes=$1 minutes=$2 script=$3
    clock=$(printf '%d:%02d:00' $((minutes / 60)) $((minutes % 60)))
    mkdir -p "$logs"
fi

# A job that has left the queue counts as a success: Snakemake then looks for its shard, which is written
# whole or not at all, and retries if it is missing. So a job that the scheduler killed is noticed too.
listed() { if grep -Eq "$1"; then echo running; else echo success; fi; }

case $scheduler-$action in
pbs-submit)
    qsub -V -j oe -o "$logs/" -l "mem=${megabytes}mb,walltime=$clock" ${account:+-A "$account"} ${queue:+-q "$queue"} "$script"
    ;;
sge-submit)
    qsub -terse -V -cwd -j y -o "$logs/" -l "mem_free=${megabytes}M,h_rt=$clock" ${account:+-A "$account"} ${queue:+-q "$queue"} "$script"
    ;;
lsf-submit)
    reply=$(bsub -o "$logs/%J.log" -W "$minutes" -R "rusage[mem=${megabytes}MB]" ${account:+-P "$account"} ${queue:+-q "$queue"} <"$script")
    echo "$reply" | sed -n 's/^Job <\([0-9]*\)>.*/\1/p'
    ;;
slurm-submit)
    reply=$(sbatch --parsable -o "$logs/%j.log" --mem "$megabytes" -t "$minutes" ${account:+-A "$account"} ${queue:+-p "$queue"} "$script")
    echo "${reply%%;*}"
    ;;
pbs-status) qstat -f "$1" 2>/dev/null | listed 'job_state = [^CF]' ;;
sge-status) qstat -j "$1" 2>/dev/null | listed '^job_number' ;;
lsf-status) bjobs -noheader -o stat "$1" 2>/dev/null | listed 'PEND|PROV|RUN|SUSP|WAIT|UNKWN' ;;
slurm-status) squeue -h -j "$1" -o %T 2>/dev/null | listed 'PENDING|CONFIGURING|RUNNING|SUSPENDED|COMPLETING' ;;
pbs-cancel | sge-cancel) qdel "$@" ;;
lsf-cancel) bkill "$@" ;;
slurm-cancel) scancel "$@" ;;
*)
    echo "QMIMO_SCHEDULER is '$scheduler'; allowed: pbs, sge, lsf, slurm" >&2
    exit 2
    ;;
esac
