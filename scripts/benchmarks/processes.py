"""Times a whole process and measures its memory."""

import os
import subprocess
import tempfile
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    """The peak resident memory of the process, or of the largest of its children."""
    output: str


def measured(*command, **environment):
    # GNU time starts the command, since a child of this large process would inherit its peak.
    with tempfile.NamedTemporaryFile("r") as peak:
        start = time.perf_counter()
        done = subprocess.run(
            ["time", "-f", "%M", "-o", peak.name, *map(str, command)],
            capture_output=True,
            text=True,
            env=os.environ | environment,
        )
        seconds = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(f"{command} failed:\n{done.stderr}")
        return Run(seconds, int(peak.read()) * 1024 / 1e6, done.stdout)


def fastest(runs):
    return min(runs, key=lambda run: run.seconds)
