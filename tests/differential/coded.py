"""Records the encoder's output, checks its times and key frames, and models what limits keep."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from random import Random

from bindings import MS, Gst
from driver import Pipeline, running_time
from raw_video import RawVideo
from settings import Codec, Limits
from verdict import Frame, check_time, going_on, ms, require


@dataclass(frozen=True)
class AccessUnit:
    """`pts` and `dts` are running times."""

    pts: int
    dts: int | None
    is_key: bool
    size: int
    temporal_layer: int


class CodedVideo:
    """What the element `enc` makes of `video`. `units` is in decoding order."""

    def __init__(self, video: RawVideo, codec: Codec) -> None:
        self.video, self.codec = video, codec
        self.units: list[AccessUnit] = []
        self._requested: list[int] = []
        self._gaps_inside = 0
        self._has_held_gap = False

    def request_key_frames(self, rng: Random) -> None:
        """Adds no request, timed ones, or one for the next frame."""
        frames = self.video.frames
        kind = rng.choice(["none", "none", "timed", "immediate"])
        for _ in range({"none": 0, "timed": rng.randint(1, 3), "immediate": 1}[kind]):
            index = rng.randrange(len(frames))
            if kind == "timed":
                self.request_key_frame(rng.choice([0, rng.randint(0, index)]), frames[index].time)
            else:
                # A pad offset would be added to the request's running time of none.
                upstream = rng.random() < 0.5 or "valve" in self.video.transitions
                self.request_key_frame(index, upstream=upstream)

    def request_key_frame(
        self, before: int, time: int | None = None, *, upstream: bool = True
    ) -> None:
        if time is None:
            self._requested.append(before)
        else:
            time = max(0, time - MS)
            self._requested.append(max(before, bisect_left(self._times(), time)))
        self.video.before(before, lambda f: f.request_key_frame(time, upstream=upstream))

    def encode(self, pipeline: Pipeline, encoder: Gst.Element = None) -> list[Frame]:
        """Feeds the pipeline and checks the coded stream. Returns the frames that were shown."""
        encoder = encoder or pipeline.element("enc")
        self.units = []
        pads = [encoder.get_static_pad(name) for name in ("sink", "src")]
        probes = [pad.add_probe(Gst.PadProbeType.DATA_DOWNSTREAM, self._on_data) for pad in pads]
        shown = self.video.feed(pipeline, mends_times=self.codec.is_control)
        for pad, probe in zip(pads, probes):
            pad.remove_probe(probe)
        count = len(self.video.frames)
        require(len(self.units) == count, f"coded frames: {len(self.units)}, not {count}")
        for check in (self._check_pts, self._check_dts, self._check_key_frames, self._check_gaps):
            with going_on():
                check()
        return shown

    def frames(self, limits: Limits) -> list[Frame]:
        """The input's frames that a decoder with these limits shows."""
        sharing = Counter(self._times())
        kept = []
        for frame, unit in zip(self.video.frames, self._in_display_order()):
            # Frames with the same time cannot be matched with their temporal layers.
            is_unsure = limits.temporal_layer >= 0 and sharing[frame.time] > 1
            if is_unsure or not 0 <= limits.temporal_layer < unit.temporal_layer:
                height = self.codec.height(frame.height, limits)
                kept.append(replace(frame, height=height, optional=is_unsure))
        return kept

    @property
    def base_delay(self) -> int:
        """By how much an H.264 base's first DTS comes before its PTS, to allow for B-frames."""
        first = self.units[0]
        return first.pts - first.dts if self.codec.has_base and first.dts is not None else 0

    def key_frames(self) -> list[Frame]:
        return [f for f, unit in zip(self.video.frames, self._in_display_order()) if unit.is_key]

    def _times(self) -> list[int]:
        return [frame.time for frame in self.video.frames]

    def _in_display_order(self) -> list[AccessUnit]:
        return sorted(self.units, key=lambda unit: unit.pts)

    def _check_pts(self) -> None:
        for frame, unit in zip(self.video.frames, self._in_display_order()):
            check_time(f"coded time of frame {frame.number}", unit.pts, frame.time)

    def _check_dts(self) -> None:
        has_equal_times = len(set(self._times())) < len(self.units)
        last = None
        for unit in self.units:
            fault = f"DTS: {ms(unit.dts)} after {ms(last)}, at PTS {ms(unit.pts)}"
            require(unit.dts is not None and unit.dts <= unit.pts, fault)
            if last is not None and unit.dts is not None:
                require(unit.dts > last or (has_equal_times and unit.dts == last), fault)
            if not self.codec.is_h264 and unit.is_key:
                require(unit.dts == unit.pts, f"{fault} of a key frame")
            last = unit.dts

    def _check_key_frames(self) -> None:
        units, frames = self._in_display_order(), self.video.frames
        keys = [index for index, unit in enumerate(units) if unit.is_key]
        key_times = {frames[index].time for index in keys}
        for index in [0, *self._requested]:
            require(frames[index].time in key_times, f"no key frame: {frames[index].number}")
        if interval := self.codec.key_interval:
            longest = max(b - a for a, b in pairwise([*keys, len(units)]))
            require(longest <= interval, f"key interval: {longest}, above {interval}")

    def _check_gaps(self) -> None:
        is_held = not self.codec.is_control and self._has_held_gap
        require(not is_held, "a gap is still in the encoder when the next frame comes")

    def _on_data(self, pad: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        is_input = pad.direction == Gst.PadDirection.SINK
        if not info.type & Gst.PadProbeType.BUFFER:
            if info.get_event().type == Gst.EventType.GAP:
                self._gaps_inside += 1 if is_input else -1
        elif is_input:
            self._has_held_gap |= self._gaps_inside > 0
        else:
            self._record(pad, info.get_buffer())
        return Gst.PadProbeReturn.OK

    def _record(self, pad: Gst.Pad, buffer: Gst.Buffer) -> None:
        meta = None if self.codec.is_h264 else buffer.get_custom_meta("StrataLayerMeta")
        self.units.append(
            AccessUnit(
                running_time(pad, buffer.pts),
                None if buffer.dts == Gst.CLOCK_TIME_NONE else running_time(pad, buffer.dts),
                not buffer.has_flags(Gst.BufferFlags.DELTA_UNIT),
                buffer.get_size(),
                meta.get_structure().get_value("temporal-layer") if meta else 0,
            )
        )
