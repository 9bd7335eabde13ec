"""Runs a pipeline, logs each action, and records what reaches its sink and its bus.

No wait has a time limit of its own, as the whole process has one.
"""

import itertools
from dataclasses import dataclass
from threading import Event
from types import TracebackType
from typing import Self

from bindings import GLib, Gst
from numbering import NumberReader
from verdict import Frame, Mismatch, require

SINK = "fakesink name=out signal-handoffs=true sync=false"


def log(line: str) -> None:
    print(line, flush=True)


def running_time(pad: Gst.Pad, time: int) -> int:
    """Negative before the segment's start."""
    segment = pad.get_sticky_event(Gst.EventType.SEGMENT, 0).parse_segment()
    sign, magnitude = segment.to_running_time_full(Gst.Format.TIME, time)
    return int(sign * magnitude)


@dataclass(frozen=True)
class Notice:
    is_error: bool
    text: str


class Pipeline:
    """A context that fails on leaving if the bus had an error or, unless allowed, a warning.

    Frames are recorded at `SINK`. Video pads of `demux` are linked to `video` whenever they appear,
    whereas `gst_parse_launch` would link only the first.
    """

    def __init__(self, description: str, *, is_sound: bool = True) -> None:
        log(f"pipeline: {description}")
        try:
            self.bin = Gst.parse_launch(description)
        except GLib.Error as error:
            raise Mismatch(error.message) from error
        self.shown: list[Frame] = []
        self.prerolled: Frame | None = None
        self.rate_multipliers: list[float] = []
        self.notices: list[Notice] = []
        self._is_sound = is_sound
        self._reader: NumberReader
        self._bus = self.bin.get_bus()
        self._bus.enable_sync_message_emission()
        self._bus.connect("sync-message::error", self._on_notice)
        self._bus.connect("sync-message::warning", self._on_notice)
        if demux := self.element("demux"):
            demux.connect("pad-added", self._on_pad_added)
        if sink := self.element("out"):
            self.watch(sink)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _: object, __: TracebackType | None
    ) -> None:
        if kind is None:
            self.set_state(Gst.State.NULL)
        if self._is_sound and self.notices and kind in (None, Mismatch):
            raise Mismatch(self.notices[0].text)

    def element(self, name: str) -> Gst.Element:
        return self.bin.get_by_name(name)

    def watch(self, sink: Gst.Element) -> None:
        self.sink = sink
        sink.connect("handoff", lambda _, buffer, pad: self.shown.append(self._frame(buffer, pad)))
        sink.connect("preroll-handoff", self._on_preroll)
        events = Gst.PadProbeType.EVENT_DOWNSTREAM | Gst.PadProbeType.EVENT_FLUSH
        sink.get_static_pad("sink").add_probe(events, self._on_event)

    def set_state(self, state: Gst.State) -> None:
        log(f"  {state.value_nick}")
        self.bin.set_state(state)
        if state <= Gst.State.READY:
            self.shown, self.prerolled = [], None
            self._bus.set_flushing(True)
            self._bus.set_flushing(False)

    def pause(self) -> None:
        self.set_state(Gst.State.PAUSED)
        self.settle()

    def settle(self) -> None:
        """Waits for the state change that is under way, such as the preroll after a seek."""
        result = self.bin.get_state(Gst.CLOCK_TIME_NONE)[0]
        require(result != Gst.StateChangeReturn.FAILURE, "the state change failed")

    def wait(self, *kinds: Gst.MessageType) -> Gst.MessageType:
        """Waits for one of these messages, EOS or an error, and returns which came."""
        wanted = Gst.MessageType.EOS | Gst.MessageType.ERROR
        for kind in kinds:
            wanted |= kind
        return self._bus.timed_pop_filtered(Gst.CLOCK_TIME_NONE, wanted).type

    def finish(self) -> list[Frame]:
        """Plays to EOS, and returns the frames since the last flush."""
        self.set_state(Gst.State.PLAYING)
        require(self.wait() == Gst.MessageType.EOS, "an error in place of EOS")
        return self.shown

    def play_and_block(self, count: int) -> None:
        """Returns once `count` more frames have passed. The next waits at the sink for a flush."""
        is_flushing, counter = Event(), itertools.count(1)

        def on_data(_: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
            if info.type & Gst.PadProbeType.EVENT_FLUSH:
                is_flushing.set()
                return Gst.PadProbeReturn.REMOVE
            if info.type & Gst.PadProbeType.BUFFER and next(counter) == count:
                self._bus.post(Gst.Message.new_application(None, Gst.Structure.new_empty("held")))
                is_flushing.wait()
            return Gst.PadProbeReturn.OK

        kinds = Gst.PadProbeType.BUFFER | Gst.PadProbeType.EVENT_FLUSH
        self.sink.get_static_pad("sink").add_probe(kinds, on_data)
        self.set_state(Gst.State.PLAYING)
        held = Gst.MessageType.APPLICATION
        require(self.wait(held) == held, f"the stream ends within {count} frames")
        log(f"  {count} frames have played")

    def duration(self) -> int | None:
        is_known, duration = self.bin.query_duration(Gst.Format.TIME)
        return int(duration) if is_known and duration >= 0 else None

    def _frame(self, buffer: Gst.Buffer, pad: Gst.Pad) -> Frame:
        return Frame(self._reader.read(buffer), running_time(pad, buffer.pts), self._reader.height)

    def _on_preroll(self, _: Gst.Element, buffer: Gst.Buffer, pad: Gst.Pad) -> None:
        self.prerolled = self._frame(buffer, pad)

    def _on_event(self, _: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        event = info.get_event()
        if event.type == Gst.EventType.CAPS:
            self._reader = NumberReader(event.parse_caps())
        elif event.type == Gst.EventType.FLUSH_STOP:
            self.shown, self.prerolled = [], None
        elif event.type == Gst.EventType.INSTANT_RATE_CHANGE:
            self.rate_multipliers.append(event.parse_instant_rate_change()[0])
        return Gst.PadProbeReturn.OK

    def _on_pad_added(self, _: Gst.Element, pad: Gst.Pad) -> None:
        if pad.direction != Gst.PadDirection.SRC:
            return
        caps = pad.get_current_caps() or pad.query_caps(None)
        if pad.name.startswith("video") or caps.to_string().startswith("video"):
            pad.link(self.element("video").get_static_pad("sink"))

    def _on_notice(self, _: Gst.Bus, message: Gst.Message) -> None:
        is_error = message.type == Gst.MessageType.ERROR
        error, debug = message.parse_error() if is_error else message.parse_warning()
        text = f"{'error' if is_error else 'warning'} from {message.src.name}: {error.message}"
        log(f"  {text} ({(debug or '').rpartition(chr(10))[2]})")
        self.notices.append(Notice(is_error, text))
