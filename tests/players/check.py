#!/usr/bin/python3 -B
"""Tests that FFmpeg and Chromium, which have no plugin, show exactly the pictures of an H.264 base,
and that all layers survive FFmpeg's muxers. STRATA_PLUGIN_DIR names the folder of the plugin."""

import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from browser import Server, watch
from programs import Failure, ffmpeg, run
from published import CLIPS, FRAMES, RATE, Published, decode, digests

PLAIN_FILES = ("all.mp4", "site/base.m3u8", "site/base.mpd")
CONTAINERS = ("mp4", "mkv", "ts", "flv")


def compare(shown: list[str], expected: list[str]) -> None:
    if len(shown) != len(expected):
        raise Failure(f"{len(shown)} frames, not {len(expected)}")
    if wrong := [index for index, digest in enumerate(shown) if digest != expected[index]]:
        raise Failure(f"wrong pictures: {wrong}")


def check_ffmpeg(video: Published, url: str) -> None:
    pictures = ["-map", "0:v", "-fps_mode", "passthrough", "-f", "rawvideo", "-"]
    shown = ffmpeg(video.folder, "-i", url, *pictures, "-map", "0:a", "-f", "null", "-")
    compare(digests(shown, video.base_frame_size), video.base)
    entries = [
        "-select_streams",
        "v",
        "-show_entries",
        "frame=color_transfer",
        "-of",
        "default=nw=1:nk=1",
    ]
    transfers = set(run(video.folder, "ffprobe", "-v", "error", *entries, url).decode().split())
    if transfers != {video.clip.transfer[0]}:
        raise Failure(f"transfer function: {transfers}")


def check_chromium(video: Published, report: dict[str, Any]) -> None:
    if "error" in report:
        raise Failure(report["error"])
    compare([frame["digest"] for frame in report["shown"]], video.base)
    if (transfers := {frame["transfer"] for frame in report["shown"]}) != {video.clip.transfer[1]}:
        raise Failure(f"transfer function: {transfers}")
    if not report["hasSound"]:
        raise Failure("no sound")


def check_copy(video: Published, extension: str) -> None:
    ffmpeg(video.folder, "-i", "all.mp4", "-c", "copy", f"copy.{extension}")
    size = len(video.source) // FRAMES
    compare(digests(decode(video.folder, f"copy.{extension}"), size), digests(video.source, size))


def checks(folder: Path) -> Iterator[tuple[str, Callable[[], None]]]:
    videos = [Published(clip, folder / clip.name) for clip in CLIPS]
    files = {f"{video.clip.name}/{name}": video for video in videos for name in PLAIN_FILES}
    with Server(folder) as server, ThreadPoolExecutor() as pool:
        watching = pool.submit(watch, server, list(files), FRAMES, RATE)
        for video in videos:
            for extension in CONTAINERS:
                yield (
                    f"{video.clip.name} copied to {extension}",
                    partial(check_copy, video, extension),
                )
        for path, video in files.items():
            yield f"FFmpeg on {path}", partial(check_ffmpeg, video, f"{server.url}/{path}")
        for path, report in watching.result().items():
            if "skipped" in report:
                print(f"skipped  Chromium on {path}: {report['skipped']}")
            else:
                yield f"Chromium on {path}", partial(check_chromium, files[path], report)
        server.shutdown()


def main() -> int:
    if sys.argv[1:] or not os.environ.get("STRATA_PLUGIN_DIR"):
        sys.exit(__doc__)
    passed = failed = 0
    # Chromium's last processes may still write to their profile.
    with TemporaryDirectory(prefix="players-", ignore_cleanup_errors=True) as folder:
        for name, check in checks(Path(folder)):
            try:
                check()
                print(f"ok       {name}")
                passed += 1
            except Failure as failure:
                print(f"FAILED   {name}: {failure}")
                failed += 1
    print(f"players: {passed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
