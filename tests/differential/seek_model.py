"""Models the frames that a seek plays, after `gst_segment_do_seek` and qtdemux."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from bindings import MS, Gst
from verdict import ROUNDING, Frame, ms

Flags = Gst.SeekFlags
# In frames: the longest that the settings in use give.
MINI_GOP = 16


@dataclass(frozen=True)
class Position:
    """`kind` names a `GstSeekType`. A SET position of -1 is open."""

    kind: str
    value: int = 0

    def __str__(self) -> str:
        if self.kind == "NONE":
            return self.kind
        return f"{self.kind} {-1 if self.value == -1 else ms(self.value)}"


@dataclass(frozen=True)
class Seek:
    rate: float
    flags: tuple[str, ...]
    start: Position
    stop: Position

    def __str__(self) -> str:
        return f"seek at rate {self.rate}, {'+'.join(self.flags)}, {self.start} to {self.stop}"

    def event(self) -> Gst.Event:
        flags = Flags.NONE
        for name in self.flags:
            flags |= getattr(Flags, name)
        ends = [(getattr(Gst.SeekType, end.kind), end.value) for end in (self.start, self.stop)]
        return Gst.Event.new_seek(self.rate, Gst.Format.TIME, flags, *ends[0], *ends[1])


@dataclass(frozen=True)
class Segment:
    start: int
    stop: int
    rate: float = 1
    flags: tuple[str, ...] = ()

    @property
    def is_empty(self) -> bool:
        return self.stop - self.start <= ROUNDING

    @property
    def running_duration(self) -> int:
        return int((self.stop - self.start) / abs(self.rate))


@dataclass(frozen=True)
class Timeline:
    """A file that starts at 0, whose frames each last until the next."""

    frames: Sequence[Frame]
    key_times: Sequence[int]
    duration: int
    is_variable: bool
    snaps_to_nearest: bool
    is_pushed_mp4: bool
    # Playing backwards, qtdemux may miss a segment's start by this much, either way.
    base_delay: int
    # That of an H.264 base, which stands in where a stop cuts off the carriers of the layers above.
    base_height: int | None

    def resolve(self, position: Position, kept: int, if_open: int) -> int:
        if position.kind == "NONE":
            return kept
        if position.kind == "END":
            return min(self.duration + position.value, self.duration)
        return if_open if position.value == -1 else min(position.value, self.duration)

    def bounds(self, segment: Segment, seek: Seek) -> tuple[int, int]:
        start = self.resolve(seek.start, segment.start, 0)
        return start, self.resolve(seek.stop, segment.stop, self.duration)

    def after(self, segment: Segment, seek: Seek) -> Segment:
        start, stop = self.bounds(segment, seek)
        if "KEY_UNIT" in seek.flags:
            if seek.rate > 0:
                start = self._snap(start, seek)
            else:
                stop = self._snap(stop, seek)
        return Segment(start, stop, seek.rate, seek.flags)

    def plays(self, segment: Segment) -> list[Frame]:
        """In the order shown, with running times from 0."""
        start, blur = segment.start, self.base_delay if segment.rate < 0 else 0
        segment = replace(segment, start=start - blur)
        # Containers keep multiples of 10 ms exactly. Other times may round across a segment's end.
        is_exact = all(frame.time % (10 * MS) == 0 for frame in self.frames)
        slack = 0 if is_exact and self.duration % (10 * MS) == 0 else ROUNDING
        ends = [frame.time for frame in self.frames[1:]] + [self.duration]
        # Pushed, qtdemux stops at once if the frame coded after a key frame lies beyond the stop.
        last_key = max(key for key in self.key_times if key <= segment.stop)
        may_stop_early = self.is_pushed_mp4 and segment.stop < self.duration
        near_stop = [frame for frame in self.frames if frame.time <= segment.stop][-MINI_GOP:]
        played = []
        for frame, end in zip(self.frames, ends):
            overlap = min(end - segment.start, segment.stop - frame.time)
            is_key = frame.time in self.key_times
            if overlap <= -slack or ("TRICKMODE_KEY_UNITS" in segment.flags and not is_key):
                continue
            # MP4 keeps no frame's own duration where frames are reordered.
            is_unsure = self.is_variable and frame.time < segment.start
            may_skip = "TRICKMODE" in segment.flags and not is_key
            may_be_cut = may_stop_early and frame.time > last_key
            is_optional = overlap <= slack or is_unsure or may_skip or may_be_cut
            is_optional |= blur > 0 and frame.time < start + blur
            if segment.stop < self.duration and frame.time >= last_key and frame in near_stop:
                frame = replace(frame, fallback_height=self.base_height)
            time = max(frame.time, segment.start)
            elapsed = time - segment.start if segment.rate > 0 else segment.stop - time
            time = int(elapsed / abs(segment.rate))
            played.append(replace(frame, time=time, optional=is_optional))
        return played if segment.rate > 0 else played[::-1]

    def _snap(self, time: int, seek: Seek) -> int:
        before = max(key for key in self.key_times if key <= time)
        after = min((key for key in self.key_times if key >= time), default=None)
        if "SNAP_NEAREST" in seek.flags and self.snaps_to_nearest:
            return after if after is not None and after - time < time - before else before
        if ("SNAP_AFTER" in seek.flags) == (seek.rate > 0):
            return time if after is None else after
        return before
