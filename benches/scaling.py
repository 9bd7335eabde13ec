#!/usr/bin/env python3
"""Measures how memory and time grow with length, size, layers and threads, in real pipelines.

Build the plugin for release, put it on GST_PLUGIN_PATH, and give a video file. It is scaled to
1080p, and four copies of that side by side make 4K, so that each pixel is as hard to code. A long
stream is a short one ten times over. Memory is the peak resident size of the whole pipeline's
process. Times are processor time on one thread less start-up, unless a row says otherwise.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from process import GST_LAUNCH, Failure, Usage, run

LADDER = "layers=1/4,1/2,1"
LONGER = 10
HD, UHD, BASE = (1920, 1080), (3840, 2160), (480, 270)


def launch(pipeline: str, inputs: list[str] | None = None) -> Usage:
    """Runs a pipeline, with the files `inputs` one after another on its standard input."""
    with subprocess.Popen(["cat", *(inputs or [os.devnull])], stdout=subprocess.PIPE) as feeder:
        return run([*GST_LAUNCH, *pipeline.split()], feeder.stdout)


def least(pipelines: list[str], runs: int) -> list[Usage]:
    """The best of `runs` for each pipeline, less start-up. They alternate, to share any noise."""
    idle = "fakesrc num-buffers=0 ! fakesink"
    rounds = [[launch(pipeline) for pipeline in [idle, *pipelines]] for _ in range(runs)]
    best = [
        Usage(
            min(c.cpu for c in costs), min(c.wall for c in costs), max(c.megabytes for c in costs)
        )
        for costs in zip(*rounds, strict=True)
    ]
    return [Usage(c.cpu - best[0].cpu, c.wall - best[0].wall, c.megabytes) for c in best[1:]]


def raw(size: tuple[int, int]) -> str:
    return f"{size[1]}.yuv"


def caps(size: tuple[int, int]) -> str:
    return f"video/x-raw,format=I420,width={size[0]},height={size[1]}"


def frames_of(size: tuple[int, int]) -> str:
    return f"rawvideoparse format=i420 width={size[0]} height={size[1]} framerate=30/1"


def prepare(frames: int) -> None:
    """Writes the raw video at each size."""
    launch(
        f"filesrc location=clip ! decodebin ! videoconvert ! videoscale ! {caps(HD)}"
        f" ! identity eos-after={frames + 1} ! filesink location={raw(HD)}"
    )
    source = f"filesrc location={raw(HD)} blocksize=1048576 ! {frames_of(HD)}"
    launch(f"{source} ! videoscale method=lanczos ! {caps(BASE)} ! filesink location={raw(BASE)}")
    places = " ".join(
        f"sink_{n}::xpos={n % 2 * HD[0]} sink_{n}::ypos={n // 2 * HD[1]}" for n in range(4)
    )
    copies = " ".join(f"{source} ! mosaic.sink_{n}" for n in range(4))
    launch(f"compositor name=mosaic {places} ! {caps(UHD)} ! filesink location={raw(UHD)} {copies}")


def encode(size: tuple[int, int], properties: str, stream: str, times: int = 1) -> Usage:
    source = f"fdsrc blocksize=1048576 ! {frames_of(size)}"
    pipeline = f"{source} ! strataenc {properties} ! filesink location={stream}"
    return launch(pipeline, [raw(size)] * times)


def decoding(stream: str, properties: str = "threads=1") -> str:
    return f"filesrc location={stream} ! strataparse ! stratadec {properties} ! fakesink"


def lengthened(stream: str) -> str:
    Path(f"long-{stream}").write_bytes(Path(stream).read_bytes() * LONGER)
    return f"long-{stream}"


def show(what: str, value: float) -> None:
    print(f"  {what:<58}{value:8.2f}", flush=True)


def show_growth(short: Usage, long: Usage) -> None:
    show("Peak memory at 1080p with three layers, MB", short.megabytes)
    show("At ten times the length: peak memory", long.megabytes / short.megabytes)
    show("At ten times the length: time per frame", long.cpu / LONGER / short.cpu)


def measure_encoder(properties: str) -> None:
    print("Encoder, on its default threads")
    short = encode(HD, f"{LADDER} {properties}", "out")
    show_growth(short, encode(HD, f"{LADDER} {properties}", "out", LONGER))
    large = encode(UHD, f"{LADDER} {properties}", "out")
    show("Time per pixel at 4K, over 1080p", large.cpu / 4 / short.cpu)
    show("Peak memory at 4K, MB", large.megabytes)


def measure_decoder(properties: str, runs: int) -> None:
    encode(HD, f"{LADDER} {properties}", "ladder")
    encode(UHD, f"{LADDER} {properties}", "large")
    encode(BASE, properties, "single")
    long = lengthened("ladder")
    print("Decoder, on its default threads")
    show_growth(*least([decoding("ladder", ""), decoding(long, "")], runs))

    print("Decoder, on one thread")
    short, large = least([decoding("ladder"), decoding("large")], runs)
    show("Time per pixel at 4K, over 1080p", large.cpu / 4 / short.cpu)
    show("Peak memory at 4K, MB", large.megabytes)
    alone = decoding(lengthened("single"))
    base, single = least([decoding(long, "threads=1 max-layer=0"), alone], runs)
    show("The base of three layers, over a single layer of its size", base.cpu / single.cpu)
    one, two = least([decoding(long), decoding(long, "threads=2")], runs)
    show("Elapsed time, over that on two threads", one.wall / two.wall)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clip", type=Path, help="any video file that GStreamer plays")
    parser.add_argument("--only", choices=["encoder", "decoder"])
    parser.add_argument("--frames", type=int, default=60, help="of the short stream (default 60)")
    parser.add_argument("--runs", type=int, default=3, help="of each decoding (default 3)")
    parser.add_argument("--properties", default="", help="for strataenc, beside its layers")
    options = parser.parse_args()
    if not options.clip.is_file():
        parser.error(f"{options.clip} is not a file")
    clip, plugins = options.clip.resolve(), os.environ.get("GST_PLUGIN_PATH", "")
    absolute = (os.path.abspath(folder) for folder in plugins.split(os.pathsep) if folder)
    os.environ["GST_PLUGIN_PATH"] = os.pathsep.join(absolute)
    with tempfile.TemporaryDirectory() as folder:
        # Plain names need no quoting in a pipeline.
        os.chdir(folder)
        Path("clip").symlink_to(clip)
        prepare(options.frames)
        if options.only != "encoder":
            measure_decoder(options.properties, options.runs)
        if options.only != "decoder":
            measure_encoder(options.properties)


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(str(failure))
