"""For `cargo bench --bench rate`: sizes at equal PSNR, over an anchor in `quality` mode."""

from statistics import fmean
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from quality import size_at, weighted_psnr

Run: TypeAlias = NDArray[np.float64]
"""For each frame: its rate in kbit/s, and the mean squared error of each 8-bit plane."""

# 60 dB, so that a perfect frame has a PSNR.
LEAST_ERROR = 255**2 / 1e6


def _whole(run: Run) -> float:
    return weighted_psnr(np.maximum(run[:, 1:].mean(axis=0), LEAST_ERROR), 255)


def _by_frames(run: Run) -> float:
    return fmean(_whole(frame[np.newaxis]) for frame in run)


def _even(anchor: list[Run], scene_lengths: list[int], bitrate: float) -> Run:
    """Interpolates each scene's errors at exactly `bitrate`."""
    frames: list[list[float]] = []
    for length in scene_lengths:
        means = [run[len(frames) :][:length].mean(axis=0) for run in anchor]
        curves = [[(np.log(mean[0]), mean[plane]) for mean in means] for plane in (1, 2, 3)]
        frames += [[bitrate, *(size_at(curve, np.log(bitrate)) for curve in curves)]] * length
    return np.array(frames)


def sizes(
    anchor: list[list[list[float]]],
    run: list[list[float]] | None = None,
    even: tuple[list[int], float] = ([], 0),
) -> list[float]:
    """By the PSNR of the whole video's error, then by the mean of the frames' PSNR."""
    theirs = [np.array(frames) for frames in anchor]
    ours = np.array(run) if run else _even(theirs, *even)
    return [
        ours[:, 0].mean() / size_at([(psnr(it), it[:, 0].mean()) for it in theirs], psnr(ours))
        for psnr in (_whole, _by_frames)
    ]
