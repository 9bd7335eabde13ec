"""The ways to write a file, and the players that read one."""

from dataclasses import dataclass
from pathlib import Path
from random import Random
from threading import Event

from bindings import Gst
from coded import CodedVideo
from driver import SINK, Pipeline
from settings import Codec, Limits

MUXERS = {
    "bare": "mp4mux",  # H.264 needs a container to keep its times.
    "mp4": "mp4mux",
    "mov": "qtmux",
    "faststart": "mp4mux faststart=true",
    "fragmented": "mp4mux fragment-duration=300",
}
PLAYERS = ("by hand", "multiqueue", "parsebin", "decodebin", "decodebin3", "playbin", "playbin3")


@dataclass(frozen=True)
class File:
    """`kind` is a key of `MUXERS`. The path is relative to the seed's own folder."""

    name: str
    kind: str
    codec: Codec
    # mp4mux ticks 100 times a frame, which is too coarse once temporal layers are dropped.
    has_fine_ticks: bool = False

    @property
    def is_bare(self) -> bool:
        return self.kind == "bare" and not self.codec.is_h264

    def writer(self) -> str:
        sink = f"filesink location={self.name}"
        muxer = MUXERS[self.kind] + " trak-timescale=90000" * self.has_fine_ticks
        return sink if self.is_bare else f"{muxer} name={self.name}-mux ! {sink}"

    def reader(self, source: str = "") -> str:
        """Elements that give the coded stream."""
        demuxer = "" if self.is_bare else "qtdemux name=demux  capsfilter name=video ! "
        return f"filesrc location={self.name}{source} ! {demuxer}{self.codec.parser}"


def write(coded: CodedVideo, kind: str) -> File:
    file = File("a", kind, coded.codec)
    encoder = coded.codec.encoder(coded.video, is_fragmented=kind == "fragmented")
    with Pipeline(f"{coded.video.entry} ! {encoder} ! {file.writer()}") as pipeline:
        coded.encode(pipeline)
    return file


@dataclass(frozen=True)
class Player:
    """`kind` is one of `PLAYERS`. A `block_size` makes the source push, in blocks of that size."""

    kind: str
    block_size: int
    limits: Limits
    selects: bool
    parses_mp4: bool

    @staticmethod
    def draw(rng: Random, codec: Codec, *, may_push: bool = True) -> "Player":
        kind = rng.choice(["by hand", *PLAYERS])
        block_size = rng.choice([0, 0, 0, 0, 0, 61, 1000, 4096])
        limits = codec.draw_limits()
        return Player(
            kind,
            block_size if may_push and not kind.startswith("playbin") else 0,
            limits if kind in ("by hand", "multiqueue", "parsebin") else Limits(),
            rng.random() < 0.5,
            rng.random() < 0.5,
        )

    def open(self, file: File, *, is_sound: bool = True) -> Pipeline:
        if self.kind.startswith("playbin"):
            return Playbin(self.kind, file, is_sound=is_sound)
        codec = file.codec
        source = f" blocksize={self.block_size} ! queue name=pushing" if self.block_size else ""
        decoder = codec.decoder(self.limits)
        if self.selects:
            decoder = f"{codec.selector(self.limits)} ! {codec.decoder(Limits())}"
        if self.kind in ("by hand", "multiqueue"):
            reader = file.reader(source)
            if not (file.is_bare or self.selects or self.parses_mp4):
                reader = reader.removesuffix(f" ! {codec.parser}")
            chain = f"{reader}{' ! multiqueue' * (self.kind == 'multiqueue')} ! {decoder}"
        else:
            # decodebin3 1.22 links nothing to pushed bytes that have no caps.
            source += " ! typefind" * bool(source and self.kind == "decodebin3")
            chain = f"filesrc location={file.name}{source} ! {self.kind} name=demux"
            chain += "  capsfilter name=video" + f" ! {decoder}" * (self.kind == "parsebin")
        pipeline = Pipeline(f"{chain} ! {SINK}", is_sound=is_sound)
        if queue := pipeline.element("pushing"):
            queue.get_static_pad("sink").add_probe(
                Gst.PadProbeType.EVENT_UPSTREAM, drop_reconfigure
            )
        return pipeline


def drop_reconfigure(_: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
    """The source would send a query, which a queue never answers if it gets EOS from downstream."""
    is_reconfigure = info.get_event().type == Gst.EventType.RECONFIGURE
    return Gst.PadProbeReturn.DROP if is_reconfigure else Gst.PadProbeReturn.OK


class Playbin(Pipeline):
    """Holds data back during a state change, as playbin3 1.22 may otherwise hang."""

    def __init__(self, factory: str, file: File, *, is_sound: bool) -> None:
        uri = Path(file.name).absolute().as_uri()
        super().__init__(f"{factory} uri={uri} flags=video+native-video", is_sound=is_sound)
        sink = Gst.parse_launch(SINK)
        self.watch(sink)
        self.bin.set_property("video-sink", sink)
        self.bin.set_property("audio-sink", Gst.parse_launch("fakesink"))
        self._is_changed = Event()
        if factory == "playbin3":
            self.bin.connect("source-setup", self._on_source)

    def set_state(self, state: Gst.State) -> None:
        if state <= Gst.State.READY:
            super().set_state(state)
            self._is_changed.clear()
        else:
            super().set_state(state)
            self._is_changed.set()

    def _on_source(self, _: Gst.Element, source: Gst.Element) -> None:
        source.get_static_pad("src").add_probe(Gst.PadProbeType.BUFFER, self._hold)

    def _hold(self, *_: object) -> Gst.PadProbeReturn:
        self._is_changed.wait()
        return Gst.PadProbeReturn.REMOVE
