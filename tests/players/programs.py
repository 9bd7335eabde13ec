"""Runs other programs, with the plugin or without it."""

import os
import subprocess
from pathlib import Path

# In seconds. Only a stall takes so long.
TIME_LIMIT = 180


class Failure(Exception):
    """A player has failed, or has shown the wrong thing."""


def environment(*, with_plugin: bool) -> dict[str, str]:
    plain = {k: v for k, v in os.environ.items() if not k.startswith(("GST_PLUGIN_PATH", "STRATA"))}
    folder = str(Path(os.environ["STRATA_PLUGIN_DIR"]).absolute())
    return (
        plain | {"GST_PLUGIN_PATH": folder, "STRATA_PLUGIN_DIR": folder} if with_plugin else plain
    )


def run(folder: Path, *words: str, with_plugin: bool = False) -> bytes:
    """Returns the standard output. Anything on the standard error is a failure."""
    result = subprocess.run(
        words,
        cwd=folder,
        env=environment(with_plugin=with_plugin),
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=TIME_LIMIT,
        check=False,
    )
    if result.returncode or result.stderr:
        said = result.stderr.decode(errors="replace")
        raise Failure(f"{' '.join(words)}: status {result.returncode}: {said}")
    return result.stdout


def ffmpeg(folder: Path, *words: str) -> bytes:
    return run(folder, "ffmpeg", "-loglevel", "error", "-xerror", *words)
