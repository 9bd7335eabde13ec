"""Encodes and publishes short clips over an H.264 base, and decodes them with the plugin."""

from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from programs import Failure, run

PUBLISH = Path(__file__).resolve().parents[2] / "pipelines/publish.sh"
FRAMES, RATE = 32, 10
# It writes the planes without their padding, as FFmpeg and Chromium do.
SINK = "videocodectestsink location=frames.yuv"


@dataclass(frozen=True)
class Clip:
    """The top layer is lossless, so the source itself tells what that must show."""

    name: str
    caps: str
    layers: str
    base_size: tuple[int, int]
    # The base's transfer function, as FFmpeg and as WebCodecs name it.
    transfer: tuple[str, str] = ("bt709", "bt709")


SDR, HDR = "format=I420,colorimetry=bt709", "format=I420_10LE,width=192,height=108,colorimetry"
CLIPS = [
    Clip("three-layers", f"{SDR},width=320,height=192", "1/4,1/2,1", (80, 48)),
    Clip("odd-size", f"{SDR},width=203,height=117", "1/2,1", (102, 58)),
    Clip("hlg", f"{HDR}=bt2100-hlg", "1/2,1", (96, 54), ("arib-std-b67", "hlg")),
    Clip("pq", f"{HDR}=bt2100-pq", "1/2,1", (96, 54), ("smpte2084", "pq")),
]


def digests(video: bytes, frame_size: int) -> list[str]:
    starts = range(0, len(video), frame_size)
    return [sha256(video[start : start + frame_size]).hexdigest() for start in starts]


def frames_of(folder: Path, pipeline: str) -> bytes:
    words = f"gst-launch-1.0 --quiet --no-fault {pipeline} ! {SINK}".split()
    run(folder, *words, with_plugin=True)
    return (folder / "frames.yuv").read_bytes()


def decode(folder: Path, name: str, properties: str = "") -> bytes:
    parsed = f"filesrc location={name} ! parsebin ! h264parse"
    return frames_of(folder, f"{parsed} ! stratah264dec {properties}")


class Published:
    """`folder` gets all.mp4, and site/ from publish.sh."""

    def __init__(self, clip: Clip, folder: Path) -> None:
        self.clip, self.folder = clip, folder
        folder.mkdir()
        video = f"videotestsrc num-buffers={FRAMES} horizontal-speed=3"
        video += f" ! video/x-raw,framerate={RATE}/1,{clip.caps}"
        sound = f"audiotestsrc num-buffers={FRAMES} samplesperbuffer={48000 // RATE}"
        self.source = frames_of(
            folder,
            f"{sound} ! audio/x-raw,rate=48000 ! avenc_aac ! mp4mux name=mux"
            f" ! filesink location=all.mp4 async=false  {video} ! tee name=both"
            f" ! stratah264enc layers={clip.layers}:lossless key-int-max={FRAMES // 2}"
            " max-latency=3000 speed-preset=ultrafast ! queue ! mux.  both.",
        )
        run(folder, str(PUBLISH), "all.mp4", "site", with_plugin=True)
        width, height = clip.base_size
        self.base_frame_size = width * height * 3 // 2
        self.base = digests(decode(folder, "all.mp4", "max-layer=0"), self.base_frame_size)
        if len(set(self.base)) != FRAMES or len(self.base) != FRAMES:
            raise Failure(f"the base is not {FRAMES} different pictures of {width}x{height}")
