"""What the rules of release 0.2.0 call to start a job. `python -m plapeig.study.warm MODULE …` runs that module."""


def start_server() -> None:
    """Each job is a process of its own, so there is nothing to start."""
