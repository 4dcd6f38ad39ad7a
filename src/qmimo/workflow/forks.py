"""Only for the rules in study folders of version 0.2.0, which ask here for the module that runs a job."""


def start_forks() -> str:
    return "qmimo.workflow.jobs"
