"""Six measures of how decoded frames look, as an encoder can flatter any single one."""

import functools
import math
import re
import subprocess
import tempfile
from pathlib import Path
from statistics import fmean

import quality
from clips import CACHE, FFMPEG, Clip
from process import Failure, run

MEASURES = ("psnr_y", "xpsnr", "ssim", "vmaf_neg", "ssimulacra2", "ssimulacra2_low")
# Part of the key of a kept point. Raise it when a measure changes.
VERSION = 1


def scores(reference: Clip, decoded: Clip) -> dict[str, float]:
    """The score by each of MEASURES. Higher is better."""
    errors = _logged("psnr", r"mse_y:(\S+)", decoded, reference)
    similarities = _logged("ssim", r" Y:(\S+)", decoded, reference)
    # XPSNR weighs errors by the activity of its first input.
    [xpsnr] = _logged("xpsnr", r"average.* y: *(\S+)", reference, decoded)
    by_frame = sorted(_ssimulacra2(reference, decoded))
    peak = (1 << reference.depth) - 1
    # The limits keep the decibels of a lossless clip finite.
    return {
        "psnr_y": 10 * math.log10(peak**2 / max(fmean(errors), 1e-4)),
        "xpsnr": min(xpsnr, 100),
        "ssim": -10 * math.log10(max(1 - fmean(similarities), 1e-7)),
        "vmaf_neg": quality.vmaf(reference, decoded, model="vmaf_v0.6.1neg"),
        "ssimulacra2": fmean(by_frame),
        "ssimulacra2_low": fmean(by_frame[: math.ceil(len(by_frame) / 5)]),
    }


@functools.cache
def build_scorer() -> Path:
    """Builds the crate in ssimulacra2/ if it has changed, and returns its program."""
    manifest = Path(__file__).parent / "ssimulacra2" / "Cargo.toml"
    target = CACHE / "ssimulacra2" / "target"
    places = [f"--manifest-path={manifest}", f"--target-dir={target}"]
    run(["cargo", "build", "--quiet", "--release", "--locked", *places])
    return target / "release" / "score-frames"


def _logged(ffmpeg_filter: str, pattern: str, first: Clip, second: Clip) -> list[float]:
    """The numbers that `pattern` finds in the statistics of a filter that compares two clips."""
    with tempfile.NamedTemporaryFile("r") as log:
        inputs = [*first.ffmpeg_input(), *second.ffmpeg_input()]
        graph = f"{ffmpeg_filter}=stats_file={log.name}"
        run([*FFMPEG, *inputs, "-lavfi", graph, "-f", "null", "-"])
        return [float(number) for number in re.findall(pattern, log.read())]


def _ssimulacra2(reference: Clip, decoded: Clip) -> list[float]:
    """The scores of the frames that VMAF sees. Every clip is taken for BT.709, an HDR one too."""
    graph = (
        f"select='not(mod(n,{quality.FRAME_STEP}))',"
        "scale=in_color_matrix=bt709:flags=bicubic+accurate_rnd+full_chroma_int"
    )
    to_rgb = ["-vf", graph, "-fps_mode", "passthrough", "-pix_fmt", "rgb24", "-f", "rawvideo"]
    command = [str(build_scorer()), str(reference.width), str(reference.height)]
    with tempfile.TemporaryDirectory() as folder:
        for name, clip in (("reference", reference), ("decoded", decoded)):
            rgb = str(Path(folder) / name)
            run([*FFMPEG, *clip.ffmpeg_input(), *to_rgb, rgb])
            command.append(rgb)
        scorer = subprocess.run(command, check=False, capture_output=True, text=True)
    if scorer.returncode:
        raise Failure(f"{reference.name} has no SSIMULACRA 2 score: {scorer.stderr.strip()}")
    return [float(score) for score in scorer.stdout.split()]
