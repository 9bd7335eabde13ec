"""Generates encoder settings and decoding limits, and names each codec's elements for them."""

from dataclasses import dataclass
from enum import Enum
from random import Random

from bindings import Gst
from raw_video import RawVideo
from verdict import Frame

# The `layers` property, and by how much each layer divides the height.
LADDERS = {"1": [1], "1/2,1": [2, 1], "1/4,1/2,1": [4, 2, 1], "1:q+6,1": [1, 1]}


class Kind(Enum):
    STRATA = "Strata"
    H264_BASE = "Strata in H.264"
    CONTROL = "H.264"


ENCODERS = {Kind.STRATA: "strataenc", Kind.H264_BASE: "stratah264enc", Kind.CONTROL: "x264enc"}


@dataclass(frozen=True)
class Limits:
    """The highest layers to keep, or -1 for all. H.264 has no layers to drop."""

    layer: int = -1
    temporal_layer: int = -1

    def __str__(self) -> str:
        named = {"max-layer": self.layer, "max-temporal-layer": self.temporal_layer}
        return "".join(f" {name}={value}" for name, value in named.items() if value >= 0)


class Codec:
    """Draws the same numbers for all codecs, so that a seed gives each the same scenario."""

    def __init__(self, rng: Random, kind: Kind) -> None:
        self.has_base = kind == Kind.H264_BASE
        # README.md has the rules for an H.264 base, such as these: "new caps" and "equal times".
        self.unfit_for_mp4 = ("caps", "jitter") if self.has_base else ()
        self.is_h264, self.is_control = kind != Kind.STRATA, kind == Kind.CONTROL
        self._rng = rng
        self.ladder = rng.choice(["1", *LADDERS])
        self.temporal_layers = rng.choice([1, 1, 2, 3, 4])
        self.prediction = rng.choice(["on", "on", "on", "key-frames", "off"])
        self.max_latency = rng.choice([0, -1, -1, -1, 200, 3000])
        self.key_interval = rng.choice([0, 1, 8, 8, 10, 16, 25])
        self.threads = rng.choice([1, 2])
        self.parser = "h264parse" if self.is_h264 else "strataparse"
        self.rtp = "rtph264" if self.is_h264 else "rtpstrata"
        self.factory = ENCODERS[kind]
        # From a copy of the generator, which leaves the scenario as it is.
        is_open = Random(str(rng.getstate())).random() < 0.25
        has_open = Gst.ElementFactory.find("openh264enc")
        self.base_encoder = "openh264enc" if is_open and has_open else "x264enc"

    def properties(self, video: RawVideo) -> dict[str, object]:
        common = {"speed-preset": "ultrafast", "key-int-max": self.key_interval}
        layered = common | {
            "quantizer": 12,  # The numbers must survive at 16x16.
            "layers": self.ladder,
            "inter-layer-prediction": self.prediction,
            "max-latency": self.max_latency,
            "threads": self.threads,
        }
        if not self.is_h264:
            return layered | {"temporal-layers": self.temporal_layers}
        if not self.is_control:
            return layered | {"base-encoder": self.base_encoder}
        # With B-frames, H.264 gets most irregular input wrong, and would check nothing.
        reorders = self.max_latency != 0 and video.is_regular
        delay = {"bframes": 3} if reorders else {"tune": "zerolatency"}
        return common | delay | {"b-adapt": "false", "pass": "quant", "threads": 1}

    def encoder(self, video: RawVideo, *, for_mp4: bool = True, is_fragmented: bool = False) -> str:
        properties = (f"{name}={value}" for name, value in self.properties(video).items())
        encoder = f"{self.factory} name=enc {' '.join(properties)}"
        is_regular = video.is_regular and video.frames[0].time == 0
        if self.has_base and for_mp4 and (is_fragmented or not is_regular):
            # That leaves the base no B-frames, while the layers above keep theirs.
            return f"{encoder} ! capsfilter caps=video/x-h264,profile=constrained-baseline"
        return encoder

    def selector(self, limits: Limits) -> str:
        return "h264parse" if self.is_control else f"strataselect{limits}"

    def decoder(self, limits: Limits) -> str:
        if self.is_control:
            return "avdec_h264 max-threads=1"
        return f"{'stratah264dec' if self.is_h264 else 'stratadec'}{limits}"

    def draw_limits(self) -> Limits:
        rng = self._rng
        layer = rng.choice([-1, rng.randrange(len(LADDERS[self.ladder]))])
        temporal_layer = rng.choice([-1, -1, rng.randrange(self.temporal_layers)])
        return Limits(-1 if self.is_control else layer, -1 if self.is_h264 else temporal_layer)

    def may_conceal(self, shown: Frame, full: int) -> bool:
        """Whether it may be an H.264 decoder's guess, which no layer above the base may be."""
        return self.is_h264 and (self.is_control or shown.height == self.height(full, Limits(0)))

    def height(self, full: int, limits: Limits) -> int:
        return full // LADDERS[self.ladder][limits.layer]
