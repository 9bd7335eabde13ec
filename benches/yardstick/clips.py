"""Turns video files into the raw frames that every codec is given."""

import hashlib
import math
import os
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import imageio_ffmpeg
from process import Failure, run

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "strata-yardstick"
FFMPEG = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-nostdin", "-y"]
SUFFIXES = {".mp4", ".mkv", ".avi", ".264", ".y4m", ".mov", ".webm"}
FRAME_RATE = 30


@dataclass(frozen=True)
class Clip:
    """Planar 4:2:0 frames in a headerless file."""

    name: str
    path: Path
    width: int
    height: int
    depth: int

    @property
    def pixel_format(self) -> str:
        return "yuv420p" if self.depth == 8 else "yuv420p10le"

    @property
    def frames(self) -> int:
        frame_bytes = self.width * self.height * 3 // 2 * (1 if self.depth == 8 else 2)
        return self.path.stat().st_size // frame_bytes

    def ffmpeg_input(self) -> list[str]:
        size = f"{self.width}x{self.height}"
        layout = ["-f", "rawvideo", "-pix_fmt", self.pixel_format, "-s", size]
        return [*layout, "-r", str(FRAME_RATE), "-i", str(self.path)]

    def reduced(self, divisor: int, depth: int) -> "Clip":
        """The reference for a lower layer: centre-aligned Lanczos, at `depth` bits. Its sides are
        rounded up, and then down to even numbers, as those of an H.264 base are."""
        if (divisor, depth) == (1, self.depth):
            return self
        path = self.path.with_name(f"{self.path.stem}-div{divisor}-{depth}bit.yuv")
        name = f"{self.name} 1/{divisor} {depth}bit"
        width, height = (math.ceil(side / divisor) // 2 * 2 for side in (self.width, self.height))
        small = Clip(name, path, width, height, depth)
        scale = f"scale={small.width}:{small.height}:flags=lanczos+accurate_rnd:sws_dither=none"
        _write(small, [*self.ffmpeg_input(), "-vf", scale])
        return small


def load(folder: Path, names: list[str], frames: int) -> list[Clip]:
    files = [f for f in sorted(folder.iterdir()) if f.suffix.lower() in SUFFIXES]
    unknown = set(names) - {f.stem for f in files}
    if unknown or not files:
        raise Failure(f"no {', '.join(sorted(unknown)) or 'video file'} in {folder}")
    return [_decode(f, frames) for f in files if not names or f.stem in names]


def _decode(file: Path, frames: int) -> Clip:
    """Crops to a size that halves twice and needs no row padding in GStreamer."""
    command = [FFMPEG[0], "-i", str(file)]
    probe = subprocess.run(command, check=False, capture_output=True, text=True).stderr
    found = re.search(r"Video: .*?, (yuv\w+|rgb\w+).*?, (\d+)x(\d+)", probe)
    if not found:
        raise Failure(f"{file} holds no video")
    width, height = int(found[2]) // 32 * 32, int(found[3]) // 8 * 8
    if not width or not height:
        raise Failure(f"{file} is smaller than 32x8")
    with file.open("rb") as content:
        digest = hashlib.file_digest(content, "sha256").hexdigest()[:8]
    path = CACHE / "raw" / f"{file.stem}-{digest}-{frames}.yuv"
    clip = Clip(file.stem, path, width, height, 10 if "p10" in found[1] else 8)
    source = ["-noautorotate", "-i", str(file), "-map", "0:v:0", "-fps_mode", "passthrough"]
    _write(clip, [*source, "-frames:v", str(frames), "-vf", f"crop={width}:{height}:0:0"])
    return clip


def _write(clip: Clip, source: list[str]) -> None:
    if clip.path.exists():
        return
    clip.path.parent.mkdir(parents=True, exist_ok=True)
    partial = clip.path.with_suffix(f".{os.getpid()}")
    run([*FFMPEG, *source, "-pix_fmt", clip.pixel_format, "-f", "rawvideo", str(partial)])
    partial.replace(clip.path)
