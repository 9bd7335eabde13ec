"""The command lines of Strata and of its peers, with one key frame: tuned for PSNR, or as shipped."""

import functools
import hashlib
import os
import re
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from clips import FFMPEG, FRAME_RATE, Clip
from process import GST_LAUNCH, Failure

H26X_LEVELS = (22, 27, 32, 37)
AV1_LEVELS = (24, 35, 46, 57)
# With reordering, SVT-AV1 is about 3 dB better at AV1_LEVELS than x265 is at H26X_LEVELS.
SVT_REORDERED_LEVELS = (39, 48, 56, 63)
HIGHEST_LEVEL = 63
# For `look`: from an archive's quality to a cheap stream's.
SHIPPED_LEVELS = {
    "strata": (15, 21, 27, 33),
    "x264": (17, 22, 27, 32),
    "x265": (17, 22, 27, 32),
    "svt-av1": (17, 29, 41, 53),
}
# The value of `{tune}` in a peer's options, unless it runs as shipped.
PSNR_TUNINGS = {"x264": "-tune psnr", "x265": "-tune psnr", "svt-av1": "tune=1:"}

# name: (stream format, quality levels, options, further options without reordering)
PEERS = {
    "x264": (
        "h264", H26X_LEVELS,
        ("-c:v libx264 -preset {preset} -crf {level} -threads {threads} -g 256 {tune}{delay}"
        " -bsf:v filter_units=remove_types=6"),
        ",zerolatency",
    ),
    "x265": (
        "hevc", H26X_LEVELS,
        ("-c:v libx265 -preset {preset} -crf {level} {tune}"
        " -x265-params log-level=error:info=0:keyint=256:pools={threads}"
        ":frame-threads={threads}{delay}"),
        ":bframes=0:b-adapt=0:rc-lookahead=0:cutree=0:scenecut=0",
    ),
    "svt-av1": (
        "obu", AV1_LEVELS,
        ("-c:v libsvtav1 -preset {preset} -crf {level}"
        " -svtav1-params {tune}keyint=256:lp={threads}{delay}"),
        ":pred-struct=1",
    ),
    "vp9": (
        "ivf", AV1_LEVELS,
        "-c:v libvpx-vp9 -cpu-used {preset} -crf {level} -b:v 0 -g 256 -threads {threads}{delay}",
        " -deadline realtime -lag-in-frames 0",
    ),
    "vvenc": (
        "vvc", (21, 26, 31, 36),
        ("-c:v libvvenc -preset {preset} -qp {level} -qpa 0 -period 10 -threads {threads}"
        " -pix_fmt yuv420p10le"),
        None,
    ),
}  # fmt: skip


@dataclass(frozen=True)
class Peer:
    name: str
    preset: str
    low_delay: bool
    as_shipped: bool = False

    def __str__(self) -> str:
        return f"{self.name}:{self.preset}"

    @property
    def levels(self) -> tuple[int, ...]:
        if self.as_shipped:
            return SHIPPED_LEVELS[self.name]
        if self.name == "svt-av1" and not self.low_delay:
            return SVT_REORDERED_LEVELS
        return PEERS[self.name][1]

    def output_depth(self, clip: Clip) -> int:
        return 10 if self.name == "vvenc" else clip.depth

    def encode(self, clip: Clip, level: int, threads: int, stream: Path) -> list[str]:
        container, _, options, no_reordering = PEERS[self.name]
        if self.low_delay and no_reordering is None:
            raise Failure(f"{self.name} has no low-delay mode")
        delay = no_reordering if self.low_delay else ""
        tune = "" if self.as_shipped else PSNR_TUNINGS.get(self.name)
        chosen = options.format(
            preset=self.preset, level=level, threads=threads, tune=tune, delay=delay
        )
        return [*FFMPEG, *clip.ffmpeg_input(), *chosen.split(), "-f", container, str(stream)]

    def decode(self, stream: Path, threads: int, frames: Path | None) -> list[str]:
        source = ["-threads", str(threads), "-f", PEERS[self.name][0], "-i", str(stream)]
        sink = ["-f", "rawvideo", str(frames)] if frames else ["-f", "null", "-"]
        return [*FFMPEG, *source, "-fps_mode", "passthrough", *sink]

    def idle(self) -> list[str]:
        return [*FFMPEG, "-version"]

    def build(self) -> list[str]:
        """What tells builds apart, beside the command. FFmpeg's file name has its version."""
        return []


@dataclass(frozen=True)
class Strata:
    """`settings` is a preset, then any `property=value` words for strataenc."""

    settings: str
    low_delay: bool
    levels: tuple[int, ...] = H26X_LEVELS
    as_shipped: bool = False
    encoder: ClassVar[str] = "strataenc"
    decoder: ClassVar[str] = "stratadec"
    parser: ClassVar[str] = "strataparse"

    def __str__(self) -> str:
        return f"strata:{self.settings}"

    def output_depth(self, clip: Clip) -> int:
        return clip.depth

    def encode(self, clip: Clip, level: int, threads: int, stream: Path) -> list[str]:
        preset, *properties = self.settings.split()
        layout = "i420" if clip.depth == 8 else "i420-10le"
        pipeline = (
            f"! rawvideoparse format={layout} width={clip.width} height={clip.height}"
            f" framerate={FRAME_RATE}/1 ! {self.encoder} speed-preset={preset} quantizer={level}"
            f" key-int-max=256 threads={threads}"
        )
        if not self.as_shipped:
            pipeline += f" tune=psnr max-latency={0 if self.low_delay else 10000}"
        source = ["filesrc", f"location={clip.path}", "blocksize=1048576"]
        sink = ["!", "filesink", f"location={stream}"]
        return [*GST_LAUNCH, *source, *pipeline.split(), *properties, *sink]

    def decode(self, stream: Path, threads: int, frames: Path | None) -> list[str]:
        sink = ["filesink", f"location={frames}"] if frames else ["fakesink"]
        return [*self._read(stream), self.decoder, f"threads={threads}", "!", *sink]

    def extract(self, stream: Path, layer: int, subset: Path) -> list[str]:
        select = ["strataselect", f"max-layer={layer}"]
        return [*self._read(stream), *select, "!", "filesink", f"location={subset}"]

    def idle(self) -> list[str]:
        return [*GST_LAUNCH, "fakesrc", "num-buffers=0", "!", "fakesink"]

    def build(self) -> list[str]:
        return [_plugin_hash(), os.environ.get("STRATA_CPU", "")]

    def _read(self, stream: Path) -> list[str]:
        return [*GST_LAUNCH, "filesrc", f"location={stream}", "!", self.parser, "!"]


@dataclass(frozen=True)
class StrataOverH264(Strata):
    """The same for stratah264enc. The stream has start codes, as the peer x264's has."""

    encoder = "stratah264enc"
    decoder = "stratah264dec"
    parser = "h264parse"

    def __str__(self) -> str:
        return f"strata-h264:{self.settings}"

    def _read(self, stream: Path) -> list[str]:
        return [*super()._read(stream), "video/x-h264,stream-format=byte-stream", "!"]


Coder = Peer | Strata


@functools.cache
def _plugin_hash() -> str:
    command, english = ["gst-inspect-1.0", "strataenc"], {**os.environ, "LC_ALL": "C"}
    said = subprocess.run(command, check=False, capture_output=True, text=True, env=english).stdout
    found = re.search(r"^ +Filename +(.+)$", said, re.MULTILINE)
    if not found:
        raise Failure("GStreamer has no strataenc: put the built plugin on GST_PLUGIN_PATH")
    return hashlib.sha256(Path(found[1]).read_bytes()).hexdigest()


def parse(spec: str, low_delay: bool) -> Coder:
    name, _, settings = spec.partition(":")
    if name == "strata":
        return Strata(settings or "medium", low_delay)
    if name == "strata-h264":
        return StrataOverH264(settings or "medium", low_delay)
    if name not in PEERS or not settings:
        raise Failure(
            f"'{spec}' is not NAME:PRESET with a name of strata, strata-h264, {', '.join(PEERS)}"
        )
    return Peer(name, settings, low_delay)


def as_shipped(coder: Coder) -> Coder:
    """The same coder with its default tuning and latency, at the levels of `look`."""
    if coder.low_delay:
        raise Failure("look has no low-delay mode")
    if isinstance(coder, Strata):
        return replace(coder, levels=SHIPPED_LEVELS["strata"], as_shipped=True)
    if coder.name not in SHIPPED_LEVELS:
        raise Failure(f"look has no levels for {coder.name}, only for {', '.join(SHIPPED_LEVELS)}")
    return replace(coder, as_shipped=True)
