"""PSNR, VMAF, and the difference in size at equal quality (BD-rate), for all benchmarks."""

import json
import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from clips import FFMPEG, Clip
from numpy.typing import NDArray
from process import Failure, run
from scipy.interpolate import PchipInterpolator

Curve = Sequence[tuple[float, float]]
"""(quality, bytes) points."""

# The slow measures see every third frame, which meets all levels of a dyadic hierarchy.
FRAME_STEP = 3


def weighted_psnr(errors: NDArray[np.float64], peak: int) -> float:
    """(6 Y + U + V) / 8, from each plane's mean squared error."""
    y, u, v = 10 * np.log10(peak**2 / errors)
    return float(6 * y + u + v) / 8


def psnr(reference: Clip, decoded: Clip) -> float:
    """From each plane's mean squared error over the whole clip."""
    wanted, got = _samples(reference), _samples(decoded)
    if wanted.size != got.size:
        raise Failure(f"{reference.name}: decoded {got.size} samples, expected {wanted.size}")
    luma = reference.width * reference.height
    planes = [slice(0, luma), slice(luma, luma * 5 // 4), slice(luma * 5 // 4, luma * 3 // 2)]
    shift, peak = decoded.depth - reference.depth, (1 << reference.depth) - 1
    errors = np.zeros(3)
    for a, b in zip(wanted.reshape(reference.frames, -1), got.reshape(reference.frames, -1)):
        rounded = np.minimum((b.astype(np.int32) + (1 << shift >> 1)) >> shift, peak)
        squares = np.square(rounded - a)
        errors += [squares[plane].mean() for plane in planes]
    return weighted_psnr(np.maximum(errors / reference.frames, 1e-4), peak)


def vmaf(reference: Clip, decoded: Clip, model: str = "vmaf_v0.6.1") -> float:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "vmaf.json"
        graph = (
            f"libvmaf=model=version={model}:n_subsample={FRAME_STEP}:log_fmt=json:log_path={log}"
        )
        inputs = [*decoded.ffmpeg_input(), *reference.ffmpeg_input()]
        run([*FFMPEG, *inputs, "-lavfi", graph, "-f", "null", "-"])
        return float(json.loads(log.read_text())["pooled_metrics"]["vmaf"]["mean"])


def overlap(a: Curve, b: Curve) -> tuple[float, float] | None:
    """The range of quality that both curves cover, if it is a third of the narrower or more."""
    low, high = max(min(a)[0], min(b)[0]), min(max(a)[0], max(b)[0])
    narrower = min(max(curve)[0] - min(curve)[0] for curve in (a, b))
    return (low, high) if high - low > narrower / 3 else None


def size_ratio(test: Curve, anchor: Curve) -> float:
    """Bjøntegaard's mean ratio of sizes over the range of quality that both curves cover."""
    shared = overlap(test, anchor)
    if not shared:
        raise Failure(f"the curves barely overlap: {sorted(test)} against {sorted(anchor)}")
    area = _log_size(test).integrate(*shared) - _log_size(anchor).integrate(*shared)
    return math.exp(area / (shared[1] - shared[0]))


def size_at(curve: Curve, quality: float) -> float:
    """Beyond its ends the curve goes on in a straight line."""
    inside = min(max(quality, min(curve)[0]), max(curve)[0])
    slope = math.log(max(curve)[1] / min(curve)[1]) / (max(curve)[0] - min(curve)[0])
    return math.exp(_log_size(curve)(inside) + slope * (quality - inside))


def _log_size(curve: Curve) -> PchipInterpolator:
    qualities, sizes = zip(*sorted(dict(curve).items()))
    return PchipInterpolator(qualities, np.log(sizes))


def _samples(clip: Clip) -> NDArray[np.uint8 | np.uint16]:
    return np.fromfile(clip.path, dtype=np.uint8 if clip.depth == 8 else "<u2")
