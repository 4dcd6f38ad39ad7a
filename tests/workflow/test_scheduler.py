"""The generic profile's script against stand-ins, which answer in each scheduler's own words."""

import os
import subprocess
from pathlib import Path

import pytest

SUBMIT = {"pbs": "qsub", "sge": "qsub", "lsf": "bsub", "slurm": "sbatch"}
QUERY = {"pbs": "qstat", "sge": "qstat", "lsf": "bjobs", "slurm": "squeue"}
FIND = QUERY | {"pbs": "qselect"}
CANCEL = {"pbs": "qdel", "sge": "qdel", "lsf": "bkill", "slurm": "scancel"}
ID_VARIABLE = {"pbs": "PBS_JOBID", "sge": "JOB_ID", "lsf": "LSB_JOBID", "slurm": "SLURM_JOB_ID"}

# A reply is its text, or an exit status and the text of an error.
ACCEPTED = {
    "pbs": "7",
    "sge": "7",
    "lsf": "Job <7> is submitted to default queue <normal>.",
    "slurm": "sbatch: lua: using your default account\n7;cluster",
}
FOUND = {"pbs": "7", "sge": "=====\njob_number:                 7", "lsf": "7", "slurm": "7"}
NOT_FOUND = {
    "pbs": "",
    "sge": (1, "Following jobs do not exist: \nqmimo"),
    "lsf": (255, "Job <qmimo> is not found"),
    "slurm": "",
}
FORGOTTEN = {
    "pbs": (153, "qstat: Unknown Job Id 7.server"),
    "sge": (1, "Following jobs do not exist: \n7"),
    "lsf": (255, "Job <7> is not found"),
    "slurm": (1, "slurm_load_jobs error: Invalid job id specified"),
}
DOWN = {
    "pbs": (1, "Connection refused\nqstat: cannot connect to server head (errno=111)"),
    "sge": (
        1,
        "error: commlib error: got select error (Connection refused)\n"
        'error: unable to contact qmaster using port 6444 on host "head"',
    ),
    "lsf": (255, "LSF is down. Please wait ..."),
    "slurm": (1, "slurm_load_jobs error: Unable to contact slurm controller (connect failure)"),
}
REFUSED = {
    "pbs": (170, "qsub: Unknown queue"),
    "sge": (1, 'Unable to run job: Job was rejected because job requests unknown queue "x".\nExiting.'),
    "lsf": (255, "x: No such queue. Job not submitted."),
    "slurm": (1, "sbatch: error: Batch job submission failed: Invalid partition name specified"),
}
FINISHED = (35, "qstat: 7.server Job has finished, use -x or -H to obtain historical job information")
every_scheduler = pytest.mark.parametrize("cluster", SUBMIT, indirect=True)


class Cluster:
    def __init__(self, name, script, folder):
        self.name, self.script, self.folder = name, script, folder
        (folder / "bin").mkdir(parents=True)
        self.env = {"PATH": f"{folder}/bin:{os.defpath}", "QMIMO_SCHEDULER": name, "QMIMO_ACCOUNT": "my lab"}
        self.answer("sleep", "")
        self.answer(CANCEL[name], "")
        self.answer("qconf", DOWN["sge"])
        self.answer("qacct", (1, "error: job id 7 not found"))
        self.answer("sacct", (1, "Slurm accounting storage is disabled"))

    def answer(self, command, *replies):
        """Give `replies` in turn, and then the last one for ever."""
        lines = [f"#!/bin/sh\nprintf '%s|' \"$@\" >>{command}.calls; echo >>{command}.calls"]
        lines.append(f"case $(wc -l <{command}.calls) in")
        for turn, reply in enumerate(replies, 1):
            status, text = (0, reply) if isinstance(reply, str) else reply
            printing = f"cat >&{2 if status else 1} <<'END'\n{text}\nEND\n" if text else ""
            lines.append(f"{'*' if turn == len(replies) else turn}) {printing}exit {status};;")
        (self.folder / f"{command}.calls").write_text("")
        (self.folder / "bin" / command).write_text("\n".join([*lines, "esac\n"]))
        (self.folder / "bin" / command).chmod(0o755)

    def calls(self, command):
        return (self.folder / f"{command}.calls").read_text().splitlines()

    def call(self, *arguments):
        command = ["sh", self.script, *arguments]
        done = subprocess.run(command, cwd=self.folder, env=self.env, capture_output=True, text=True)
        self.told = done.stderr
        return None if done.returncode else done.stdout.strip()

    def submit(self, *replies, work="true"):
        """The job's script has the form that Snakemake gives it."""
        (self.folder / "job 1.sh").write_text(f"#!/bin/sh\n# properties = {{}}\n{work} && exit 0 || exit 1\n")
        self.answer(SUBMIT[self.name], *(replies or [ACCEPTED[self.name]]))
        return self.call("submit", "900", "65", "job 1.sh")

    def run_job(self):
        return subprocess.run(["sh", self.folder / "job 1.sh"], cwd="/").returncode

    def status(self, *replies):
        self.answer(QUERY[self.name], *replies)
        return self.call("status", "7")


@pytest.fixture
def cluster(request, root, tmp_path):
    return Cluster(
        request.param, root / "workflow/profiles/cluster-generic/scheduler.sh", tmp_path / "it's a"
    )


def pbs(state, *lines):
    return "\n    ".join(["Job Id: 7.server", "Job_Name = qmimo", f"job_state = {state}", *lines])


@pytest.mark.parametrize(
    ("cluster", "wanted"),
    [
        ("pbs", "|mem=900mb,walltime=1:05:00|-A|my lab|job 1.sh|"),
        ("sge", "|h_vmem=3900M,mem_free=900M,h_rt=1:05:00|-A|my lab|job 1.sh|"),
        ("lsf", "|-M|900MB|-W|65|-R|rusage[mem=900MB]|-P|my lab|"),
        ("slurm", "|--mem|900|-t|65|-A|my lab|job 1.sh|"),
    ],
    indirect=["cluster"],
)
def test_a_job_asks_for_its_resources(cluster, wanted):
    assert cluster.submit() == "7"
    assert cluster.calls(SUBMIT[cluster.name])[0].endswith(wanted)
    cluster.call("cancel", "7", "8")
    assert cluster.calls(CANCEL[cluster.name]) == ["7|8|"]


@pytest.mark.parametrize("cluster", ["sge"], indirect=True)
def test_grid_engine_is_asked_for_the_memory_that_the_site_reserves(cluster):
    cluster.answer(
        "qconf",
        "#name        shortcut  type    relop requestable consumable default urgency\n"
        "h_rss        h_rss     MEMORY  <=    YES         NO         0       0\n"
        "m_mem_free   mfree     MEMORY  <=    YES         YES        0       0",
    )
    cluster.submit()
    assert "|-l|m_mem_free=900M,h_vmem" in cluster.calls("qsub")[0]


@pytest.mark.parametrize("cluster", ["slurm"], indirect=True)
def test_slurm_is_asked_about_our_own_jobs_on_the_cluster_that_has_them(cluster):
    cluster.env["SBATCH_CLUSTERS"] = "far"
    cluster.answer("squeue", "CLUSTER: far\n7")
    assert cluster.submit(DOWN["slurm"]) == "7"
    calls = cluster.calls("squeue")
    assert cluster.status("CLUSTER: far\nRUNNING None") == "running"
    assert cluster.status("CLUSTER: far") == "failed"
    calls += cluster.calls("squeue")
    assert all(f"|-u|{os.getuid()}|" in call for call in calls)
    cluster.call("cancel", "7")
    assert all(
        call.startswith("-M|far|") for call in calls + cluster.calls("sacct") + cluster.calls("scancel")
    )
    cluster.env["SBATCH_CLUSTERS"] = "far,near"
    assert cluster.submit() is None
    assert "allowed: one cluster" in cluster.told


@pytest.mark.parametrize("cluster", ["slurm"], indirect=True)
def test_filters_in_the_users_shell_do_not_reach_slurm(cluster):
    cluster.env |= {f"SQUEUE_{key}": "other" for key in ("PARTITION", "ACCOUNT", "QOS", "USERS", "NAMES")}
    cluster.submit()
    (cluster.folder / "bin/squeue").write_text("#!/bin/sh\nenv | grep -q ^SQUEUE_ || echo RUNNING None")
    (cluster.folder / "bin/squeue").chmod(0o755)
    assert cluster.call("status", "7") == "running"


@every_scheduler
def test_a_submission_waits_out_ten_minutes_of_outage(cluster):
    name = cluster.name
    cluster.answer(FIND[name], *[DOWN[name]] * 24, NOT_FOUND[name])
    assert cluster.submit(DOWN[name], ACCEPTED[name]) == "7"
    assert sum(int(seconds.strip("|")) for seconds in cluster.calls("sleep")) > 600
    assert len(cluster.calls(SUBMIT[name])) == 2


@every_scheduler
def test_a_job_whose_answer_was_lost_is_not_submitted_again(cluster):
    name = cluster.name
    cluster.answer(FIND[name], DOWN[name], FOUND[name])
    assert cluster.submit(DOWN[name]) == "7"
    assert len(cluster.calls(SUBMIT[name])) == 1

    # Nor if it ran, and was forgotten, during the outage.
    cluster.answer(FIND[name], NOT_FOUND[name])
    (cluster.folder / "bin" / "sleep").write_text(f"#!/bin/sh\n{ID_VARIABLE[name]}=8 sh 'job 1.sh'")
    assert cluster.submit(DOWN[name]) == "8"
    assert len(cluster.calls(SUBMIT[name])) == 1


@every_scheduler
def test_a_refusal_is_passed_on_at_once(cluster):
    assert cluster.submit(REFUSED[cluster.name]) is None
    assert REFUSED[cluster.name][1] in cluster.told
    assert not cluster.calls("sleep")


@every_scheduler
def test_a_job_runs_through_an_outage_until_it_says_that_it_is_done(cluster):
    cluster.submit()
    assert cluster.status(DOWN[cluster.name]) == "running"
    assert DOWN[cluster.name][1] in cluster.told
    assert cluster.status((139, "")) == "running"
    assert not cluster.told
    assert cluster.run_job() == 0
    assert cluster.status(DOWN[cluster.name]) == "success"


@every_scheduler
def test_a_job_that_the_scheduler_has_forgotten(cluster):
    gone = FORGOTTEN[cluster.name]
    assert cluster.status(gone) == "success"  # by a user's own submit command, so Snakemake must check
    cluster.submit(work="false")
    assert cluster.status(gone) == "failed"
    assert "killed or deleted" in cluster.told
    assert cluster.run_job() == 1
    assert cluster.status(gone) == "failed"
    assert "exit status 1" in cluster.told
    arguments = cluster.calls(SUBMIT[cluster.name])[0].split("|")
    assert (
        Path(cluster.told.strip().split("Its log is ")[1])
        == cluster.folder / arguments[arguments.index("-o") + 1]
    )


@pytest.mark.parametrize(
    ("cluster", "replies"),
    [
        ("pbs", [*map(pbs, "QREWSTU"), pbs("H", "Hold_Types = u")]),
        ("sge", [FOUND["sge"]]),
        ("lsf", "PEND PROV PSUSP RUN USUSP SSUSP UNKWN WAIT"),
        ("slurm", "PENDING RUNNING COMPLETING STOPPED REQUEUED REQUEUE_HOLD SIGNALING STAGE_OUT RESIZING"),
    ],
    indirect=["cluster"],
)
def test_live_states(cluster, replies):
    for reply in replies.split() if isinstance(replies, str) else replies:
        assert (cluster.status(reply), cluster.told) == ("running", ""), reply


@pytest.mark.parametrize(
    ("cluster", "replies", "accounts", "reason"),
    [
        ("pbs", [pbs("C", "exit_status = 0")], "", None),
        ("pbs", [FINISHED, pbs("F", "Exit_status = 0")], "", None),
        ("pbs", [pbs("C", "exit_status = -11")], "", "exit status -11"),
        ("pbs", [FINISHED, pbs("F", "comment = Job fai\n\tled", "Exit_status = 271")], "", "271; Job failed"),
        ("pbs", [pbs("H", "comment = job held, too many failed attempts to run")], "", "cannot start"),
        ("sge", [FORGOTTEN["sge"]], "failed       0    \nexit_status  0     ", None),
        (
            "sge",
            [FORGOTTEN["sge"]],
            "failed       100 : assumedly after job\nexit_status  137",
            "137; failure 100",
        ),
        (
            "sge",
            [FOUND["sge"] + "\nerror reason    1:   error: can't chdir to /x"],
            "",
            "(error: can't chdir",
        ),
        ("lsf", ["DONE"], "", None),
        (
            "lsf",
            ["EXIT", "EXIT 130 job killed after reaching LSF memory usage limit"],
            "",
            "memory usage limit",
        ),
        ("slurm", ["COMPLETED None"], "", None),
        ("slurm", ["TIMEOUT TimeLimit"], "", "TIMEOUT"),
        ("slurm", [""], "COMPLETED", None),
        ("slurm", [FORGOTTEN["slurm"]], "CANCELLED by 1000", "CANCELLED by 1000"),
        ("slurm", ["PENDING launch failed requeued held"], "", "cannot start"),
    ],
    indirect=["cluster"],
)
def test_ended_and_stuck_jobs(cluster, replies, accounts, reason):
    cluster.submit()
    cluster.answer("qacct" if cluster.name == "sge" else "sacct", accounts)
    assert cluster.status(*replies) == ("failed" if reason else "success")
    assert (reason or "") in cluster.told
    assert cluster.calls(CANCEL[cluster.name]) == ["7|"] * ("cannot start" in cluster.told)
