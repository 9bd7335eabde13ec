"""Runs a function in a forked process, so that a crash, a hang or a critical is only a result."""

import os
import signal
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from verdict import MISMATCH_FILE, going_on


@dataclass(frozen=True)
class Outcome:
    """`fault` is empty for a pass."""

    fault: str
    log: str


class Child:
    """The process works in a temporary folder, and is killed after `time_limit` seconds."""

    def __init__(self, work: Callable[[], None], time_limit: int) -> None:
        self._folder = TemporaryDirectory(prefix="differential-")
        sys.stdout.flush()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                self._run(work, time_limit)
            finally:
                os._exit(0)

    def outcome(self, wait_status: int) -> Outcome:
        with self._folder as folder:
            log, stderr, mismatches = (
                Path(folder, name).read_text(errors="replace").strip()
                for name in ("stdout", "stderr", MISMATCH_FILE)
            )
        code = os.waitstatus_to_exitcode(wait_status)
        faults = mismatches.splitlines()
        if stderr:
            faults.append(f"stderr: {stderr.splitlines()[0]}")
        if code == -signal.SIGALRM:
            faults.append("stall")
        elif code:
            faults.append(f"crash: {signal.Signals(-code).name if code < 0 else code}")
        return Outcome("; ".join(faults), f"{log}\n{stderr}".strip())

    def _run(self, work: Callable[[], None], time_limit: int) -> None:
        os.chdir(self._folder.name)
        for descriptor, name in ((1, "stdout"), (2, "stderr")):
            os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT), descriptor)
        Path(MISMATCH_FILE).touch()
        signal.alarm(time_limit)
        try:
            with going_on():
                work()
        except Exception:  # noqa: BLE001 (anything on stderr fails the seed)
            traceback.print_exc()
            sys.stderr.flush()
