"""Generates encoder settings and decoding limits, and names each codec's elements for them."""

from dataclasses import dataclass
from random import Random

from raw_video import RawVideo

# The `layers` property, and by how much each layer divides the height.
LADDERS = {"1": [1], "1/2,1": [2, 1], "1/4,1/2,1": [4, 2, 1], "1:q+6,1": [1, 1]}


@dataclass(frozen=True)
class Limits:
    """The highest layers to keep, or -1 for all. H.264 has no layers to drop."""

    layer: int = -1
    temporal_layer: int = -1

    def __str__(self) -> str:
        named = {"max-layer": self.layer, "max-temporal-layer": self.temporal_layer}
        return "".join(f" {name}={value}" for name, value in named.items() if value >= 0)


class Codec:
    """Draws the same numbers for both codecs, so that a seed gives both the same scenario."""

    def __init__(self, rng: Random, *, is_strata: bool) -> None:
        self.is_strata = is_strata
        self._rng = rng
        self.ladder = rng.choice(["1", *LADDERS])
        self.temporal_layers = rng.choice([1, 1, 2, 3, 4])
        self.prediction = rng.choice(["on", "on", "on", "key-frames", "off"])
        self.max_latency = rng.choice([0, -1, -1, -1, 200, 3000])
        self.key_interval = rng.choice([0, 1, 8, 8, 10, 16, 25])
        self.threads = rng.choice([1, 2])
        self.parser = "strataparse" if is_strata else "h264parse"
        self.rtp = "rtpstrata" if is_strata else "rtph264"
        self.factory = "strataenc" if is_strata else "x264enc"

    def properties(self, video: RawVideo) -> dict[str, object]:
        common = {"speed-preset": "ultrafast", "key-int-max": self.key_interval}
        if self.is_strata:
            return common | {
                "quantizer": 12,  # The numbers must survive at 16x16.
                "layers": self.ladder,
                "temporal-layers": self.temporal_layers,
                "inter-layer-prediction": self.prediction,
                "max-latency": self.max_latency,
                "threads": self.threads,
            }
        # With B-frames, H.264 gets most irregular input wrong, and would check nothing.
        reorders = self.max_latency != 0 and video.is_regular
        delay = {"bframes": 3} if reorders else {"tune": "zerolatency"}
        return common | delay | {"b-adapt": "false", "pass": "quant", "threads": 1}

    def encoder(self, video: RawVideo) -> str:
        properties = (f"{name}={value}" for name, value in self.properties(video).items())
        return f"{self.factory} name=enc {' '.join(properties)}"

    def selector(self, limits: Limits) -> str:
        return f"strataselect{limits}" if self.is_strata else "h264parse"

    def decoder(self, limits: Limits) -> str:
        return f"stratadec{limits}" if self.is_strata else "avdec_h264 max-threads=1"

    def draw_limits(self) -> Limits:
        rng = self._rng
        layer = rng.choice([-1, rng.randrange(len(LADDERS[self.ladder]))])
        temporal_layer = rng.choice([-1, -1, rng.randrange(self.temporal_layers)])
        return Limits(layer, temporal_layer) if self.is_strata else Limits()

    def height(self, full: int, limits: Limits) -> int:
        return full // LADDERS[self.ladder][limits.layer]
