#!/usr/bin/env python3
"""Runs the benchmarks' commands and pipelines, and reports the time and memory that they took.

For the benchmarks in Rust, `process.py VIDEO WIDTH HEIGHT FRAMES` prints raw I420 frames.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import IO

# Without --no-fault, gst-launch waits for a debugger after a crash.
GST_LAUNCH = ["gst-launch-1.0", "-q", "--no-fault"]


class Failure(Exception):
    """A measurement that cannot be made, with the reason."""


@dataclass(frozen=True)
class Usage:
    cpu: float
    wall: float
    megabytes: float


def run(command: list[str], stdin: IO[bytes] | None = None) -> Usage:
    start = time.perf_counter()
    environment, log = {**os.environ, "SVT_LOG": "1"}, b""
    child = subprocess.Popen(
        command, stdin=stdin, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, env=environment
    )
    assert child.stdout
    with child.stdout:
        for line in child.stdout:
            log += line
            # gst-launch 1.22.0 often hangs after it says this.
            if b"doesn't want to preroll" in line:
                os.kill(child.pid, signal.SIGKILL)
    _, status, usage = os.wait4(child.pid, 0)
    wall = time.perf_counter() - start
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode:
        said = " ".join(log.decode(errors="replace").split())
        raise Failure(f"{Path(command[0]).name} ended with {child.returncode}: {said[-400:]}")
    return Usage(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss * 1024 / 1e6)


def raw_frames(video: str, width: int, height: int, frames: int) -> bytes:
    """The start of a video, scaled, as I420."""
    scale = (
        "! decodebin ! videoconvert ! videoscale method=lanczos add-borders=false"
        f" ! video/x-raw,format=I420,width={width},height={height}"
        f" ! identity eos-after={frames + 1} ! filesink"
    )
    with tempfile.NamedTemporaryFile() as raw:
        run([*GST_LAUNCH, "filesrc", f"location={video}", *scale.split(), f"location={raw.name}"])
        return raw.read()


if __name__ == "__main__":
    sys.stdout.buffer.write(raw_frames(sys.argv[1], *map(int, sys.argv[2:])))
