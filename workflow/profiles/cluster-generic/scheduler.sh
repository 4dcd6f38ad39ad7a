#!/bin/sh
# scheduler.sh submit MEGABYTES MINUTES SCRIPT | status JOB | cancel JOB...
# Set QMIMO_SCHEDULER to pbs, sge, lsf or slurm, and if need be QMIMO_ACCOUNT and QMIMO_QUEUE.
#
# Schedulers forget finished jobs, some at once, so each job also writes its id and exit status to a record.
# A job has ended only if that record or the scheduler says so: any reply that we do not know is an outage.
set -u
action=$1
shift
scheduler=$(echo "${QMIMO_SCHEDULER:-}" | tr '[:upper:]' '[:lower:]')
account=${QMIMO_ACCOUNT:-} queue=${QMIMO_QUEUE:-} cluster=
logs=.snakemake/cluster-logs
patience=3600 # seconds for which a submission waits out an outage
address_space=3000 # megabytes that a job's libraries and threads map but do not use

say() { printf '%s\n' "$*" >&2; }
ask() { reply=$("$@" 2>&1); }
said() { printf '%s\n' "$reply" | grep -Eiq "$1"; }
part() { printf '%s\n' "$reply" | sed -En "s/^ *$1/\\1/p" | tail -n 1; } # the (group) of the last line that fits
is_outage() {
    said 'cannot connect|unable to contact|unable to send|connection (refused|reset|closed)|no route to host' ||
        said 'timed out|end of file|end of message|commlib error|failed receiving|zero bytes|communicat' ||
        said 'lsf is down|please wait|too busy|not responding|try (again )?later|temporarily unavailable|in standby mode'
}

# For each scheduler: NAME_submit leaves the scheduler's answer in $reply and the job's id, if any, in $job;
# NAME_find does the same for the job called $name; NAME_status ends in one of the verdicts below.

pbs_submit() {
    ask qsub -N "$name" -V -j oe -o "$record.log" -l "mem=${megabytes}mb,walltime=$clock" \
        ${account:+-A "$account"} ${queue:+-q "$queue"} "$script" && job=$(part '([0-9][^ ]*)$')
}
pbs_find() { ask qselect -N "$name" && job=$(part '([0-9][^ ]*)$'); }
pbs_status() {
    ask qstat -f "$job"
    if said 'job has finished'; then # PBS Pro with a history; to Torque, -x would mean XML
        ask qstat -x -f "$job"
        said 'job_state = ' || is_outage || forgotten
    fi
    said 'unknown job id' && forgotten
    said 'job_state = ' || unreachable
    reply=$(printf '%s\n' "$reply" | awk '{ if (sub(/^\t/, "")) printf "%s", $0; else printf "\n%s", $0 }')
    comment=$(part 'comment = (.*)') code=$(part '[Ee]xit_status = (.*)')
    case $(part 'job_state = (.).*') in
    [CFX]) [ "$code" = 0 ] && succeeded || failed "exit status ${code:-unknown}${comment:+; $comment}" ;;
    H) said 'too many failed attempts' && stuck "$comment" ;;
    esac
}

# Grid Engine reserves only the resources that the site has made consumable, which mem_free seldom is.
# h_vmem often is, but it limits address space.
sge_submit() {
    mapped=$((megabytes + address_space))
    consumable=$(qconf -sc 2>/dev/null | awk -v used="$megabytes" -v mapped="$mapped" '
        $1 ~ /^(m_mem_free|virtual_free|h_rss|h_data)$/ && $5 != "NO" && $6 != "NO" {
            printf "%s=%dM,", $1, $1 == "h_data" ? mapped : used
        }')
    ask qsub -terse -N "$name" -S /bin/sh -V -cwd -j y -o "$record.log" \
        -l "${consumable}h_vmem=${mapped}M,mem_free=${megabytes}M,h_rt=$clock" \
        ${account:+-A "$account"} ${queue:+-q "$queue"} "$script" && job=$(part '([0-9]+)$')
}
sge_find() { ask qstat -j "$name" && job=$(part 'job_number: *([0-9]+).*'); }
sge_status() {
    ask qstat -j "$job"
    if said 'jobs do not exist'; then
        ask qacct -j "$job"
        # The accounts lag, and job numbers come round again.
        [ -z "$record" ] || ! said '^jobname' || said "^jobname +${record##*/}" || forgotten
        code=$(part 'exit_status +(.*[^ ]) *') cause=$(part 'failed +([1-9].*[^ ]|[1-9]) *')
        [ -n "$code" ] || forgotten
        [ "$code$cause" = 0 ] && succeeded || failed "exit status $code${cause:+; failure $cause}"
    fi
    said '^job_number' || unreachable
    said '^error reason' && stuck "$(part 'error reason[^:]*: *(.*)')"
}

lsf_submit() {
    ask bsub -J "$name" -o "$record.log" -M "${megabytes}MB" -W "$minutes" -R "rusage[mem=${megabytes}MB]" \
        ${account:+-P "$account"} ${queue:+-q "$queue"} <"$script" && job=$(part 'Job <([0-9]+)> is submitted.*')
}
lsf_find() { ask bjobs -a -noheader -o jobid -J "$name" && job=$(part '([0-9]+) *$'); }
lsf_status() {
    ask bjobs -noheader -o stat "$job"
    said 'job <.*> is not found' && forgotten
    case $(part '([A-Z_]+) *$') in
    '') unreachable ;;
    DONE) succeeded ;;
    EXIT | ZOMBI) failed "$(bjobs -noheader -o 'stat exit_code exit_reason' "$job" 2>&1)" ;;
    esac
}

# The user's shell may set filters that would hide a live job, and a cluster that only sbatch would go to.
slurm_settle() {
    for filter in $(env | sed -En 's/^(S(QUEUE|CANCEL|ACCT)_[A-Z0-9_]*)=.*/\1/p'); do unset "$filter"; done
    cluster=${SBATCH_CLUSTERS:-${SLURM_CLUSTERS:-}}
    case $cluster in *,* | all)
        say "SBATCH_CLUSTERS or SLURM_CLUSTERS is '$cluster'; allowed: one cluster, since job numbers repeat across them"
        exit 2
        ;;
    esac
}
slurm_submit() {
    ask sbatch ${cluster:+-M "$cluster"} --parsable -J "$name" -o "$record.log" --mem "$megabytes" -t "$minutes" \
        ${account:+-A "$account"} ${queue:+-p "$queue"} "$script" && job=$(part '([0-9]+)(;.*)?$')
}
slurm_queue() { # the user's own jobs, without the heading that names a cluster
    ask squeue ${cluster:+-M "$cluster"} -h -a -t all -u "$(id -u)" "$@"
    answered=$?
    reply=$(printf '%s\n' "$reply" | sed '/^CLUSTER: /d')
    return $answered
}
slurm_find() { slurm_queue -n "$name" -o %i && job=$(part '([0-9]+)$'); }
slurm_status() {
    slurm_queue -j "$job" -o '%T %r' || said 'invalid job id' || unreachable
    if [ -z "$reply" ] || said 'invalid job id'; then
        ask sacct ${cluster:+-M "$cluster"} -n -X -P -j "$job" -o State && slurm_ended
        forgotten
    fi
    said 'launch.failed.requeued.held' && stuck "$reply"
    slurm_ended
}
slurm_ended() { # Slurm keeps adding states for live jobs, so we list the others
    state=$(part '([A-Z_]{6,})([ |+].*)?$')
    case $state in
    COMPLETED) succeeded ;;
    BOOT_FAIL | CANCELLED | DEADLINE | FAILED | NODE_FAIL | OUT_OF_MEMORY | PREEMPTED | TIMEOUT) failed "${reply% None}" ;;
    esac
}

# The verdicts. Snakemake reads one word from our output; the user reads the rest.

verdict() {
    echo "$1"
    exit 0
}
succeeded() { verdict success; }
failed() {
    say "Cluster job $job failed: $1. Its log is $([ -n "$record" ] && echo "$PWD/$record.log" || echo "in $PWD/$logs")"
    verdict failed
}
stuck() {
    "$cancel" ${cluster:+-M "$cluster"} "$job" >/dev/null 2>&1
    failed "it cannot start, so it was cancelled ($1)"
}
forgotten() {
    [ -n "$record" ] || succeeded # the user's own command submitted it; Snakemake will look for its output
    code=$(recorded exit)
    [ "$code" = 0 ] && succeeded
    [ -n "$code" ] && failed "exit status $code"
    failed "it was killed or deleted; the usual causes are its limits on time and memory"
}
unreachable() {
    if [ -z "$(find "$logs/outage" -mmin -5 2>/dev/null)" ]; then
        say "The scheduler does not answer, so its jobs count as running: $reply"
        mkdir -p "$logs" && touch "$logs/outage"
    fi
    verdict running
}
recorded() { [ -z "$record" ] || sed -n "s/^$1 //p" "$record" 2>/dev/null | tail -n 1; }

status() {
    job=$1
    record=$(cat "$logs/$job.id" 2>/dev/null)
    [ "$(recorded exit)" = 0 ] && succeeded
    "${scheduler}_status"
    verdict running
}

submit() {
    megabytes=$1 minutes=$2 script=$3 job=
    clock=$(printf '%d:%02d:00' $((minutes / 60)) $((minutes % 60)))
    # The record exists before the job does, since NFS may hide a new file for a minute, but not new lines.
    mkdir -p "$logs" && record=$(mktemp "$logs/qmimoXXXXXXXX") && keep_record || exit 1
    name=${record##*/} waited=0 pause=1
    while "${scheduler}_submit"; [ -z "$job" ]; do
        is_outage || give_up
        [ $waited -gt 0 ] || say "The scheduler does not answer. Waiting for it: $reply"
        # It may have taken the job and lost only its answer, so we look before we try again.
        while :; do
            [ $waited -lt $patience ] || give_up
            sleep $pause
            waited=$((waited + pause)) pause=$((pause < 15 ? 2 * pause : 30))
            "${scheduler}_find"
            job=${job:-$(recorded id)}
            [ -z "$job" ] || break 2
            is_outage || break
        done
    done
    echo "$record" >"$logs/$job.id"
    echo "$job"
}
give_up() {
    say "The job was not submitted: $reply"
    exit 1
}
keep_record() { # Below the script's leading comments, which may be directives, its commands go in a subshell.
    to=">>'$(printf '%s\n' "$PWD/$record" | sed "s/'/'\\\\''/g")'"
    body=$(START="echo \"id \${$id_variable:-}\" $to; (" awk '
        !begun && !/^#/ { print ENVIRON["START"]; begun = 1 } { print }
        END { if (!begun) print ENVIRON["START"] ":" }' "$script") || return
    printf '%s\n); code=$?; echo "exit $code" %s; exit $code\n' "$body" "$to" >"$script"
}

case $scheduler in
pbs) cancel=qdel id_variable=PBS_JOBID ;;
sge) cancel=qdel id_variable=JOB_ID ;;
lsf) cancel=bkill id_variable=LSB_JOBID ;;
slurm) cancel=scancel id_variable=SLURM_JOB_ID && slurm_settle ;;
*)
    say "QMIMO_SCHEDULER is '${QMIMO_SCHEDULER:-}'; allowed: pbs, sge, lsf, slurm"
    exit 2
    ;;
esac
case $action in
submit | status) "$action" "$@" ;;
cancel) exec "$cancel" ${cluster:+-M "$cluster"} "$@" ;;
*) say "The action is '$action'; allowed: submit, status, cancel" && exit 2 ;;
esac
