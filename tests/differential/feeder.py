"""Pushes raw video, sound and events into a pipeline from one thread, so their order is fixed."""

from bindings import SECOND, Gst, GstVideo
from driver import Pipeline, log
from numbering import RawFormat, draw
from verdict import ms, require

SAMPLE_RATE = 8000
SOUND_CAPS = f"audio/x-raw,format=S16LE,layout=interleaved,channels=1,rate={SAMPLE_RATE}"
SOUND_BUFFER = SECOND // 20


def clock_time(time: int | None) -> int:
    return Gst.CLOCK_TIME_NONE if time is None else time


def source_pad(peer: Gst.Pad) -> Gst.Pad:
    pad = Gst.Pad.new("src", Gst.PadDirection.SRC)
    pad.set_active(True)
    if earlier := peer.get_peer():
        earlier.unlink(peer)
    pad.link_full(peer, Gst.PadLinkCheck.NOTHING)
    return pad


def segment_event(start: int, base: int) -> Gst.Event:
    segment = Gst.Segment.new()
    segment.init(Gst.Format.TIME)
    segment.start = segment.position = start
    segment.base = base
    return Gst.Event.new_segment(segment)


class Feeder:
    """Feeds the element `in`, through `inputs` request pads if it has no static one.

    If the pipeline has an element `sound`, silence goes there in step with the video, as from a
    demuxer, from time 0 to `sound_end`.
    """

    def __init__(self, pipeline: Pipeline, inputs: int, sound_end: int, mends_times: bool) -> None:
        self.mends_times = mends_times
        self.pipeline = pipeline
        self._entry = pipeline.element("in")
        static = self._entry.get_static_pad("sink")
        self._pads = [
            source_pad(static or self._entry.request_pad_simple("sink_%u")) for _ in range(inputs)
        ]
        self._pad = self._pads[0]
        self._raw: RawFormat
        self._sound_time, self._sound_end = 0, sound_end
        sound = pipeline.element("sound")
        self._sound = sound and source_pad(sound.get_static_pad("sink"))
        pipeline.set_state(Gst.State.PLAYING)
        if self._sound:
            self._sound.push_event(Gst.Event.new_stream_start("sound"))
            self._sound.push_event(Gst.Event.new_caps(Gst.Caps.from_string(SOUND_CAPS)))
            self._sound.push_event(segment_event(0, 0))

    def start_stream(self, index: int) -> None:
        log(f"  stream-start on input {index}")
        last, self._pad = self._pad, self._pads[index]
        if index and self._entry.get_factory().name == "input-selector":
            self._entry.set_property("active-pad", self._pad.get_peer())
            # EOS would block until every input has it.
            self._entry.release_request_pad(last.get_peer())
        event = Gst.Event.new_stream_start(f"video-{index}")
        event.set_group_id(Gst.util_group_id_next())
        self._pad.push_event(event)

    def caps(self, raw: RawFormat) -> None:
        log(f"  {raw}")
        self._raw = raw
        self._pad.push_event(Gst.Event.new_caps(Gst.Caps.from_string(str(raw))))

    def segment(self, start: int, base: int) -> None:
        log(f"  segment with start {ms(start)} and base {ms(base)}")
        self._pad.push_event(segment_event(start, base))

    def gap(self, start: int, duration: int) -> None:
        self._pad.push_event(Gst.Event.new_gap(start, duration))

    def picture(self, number: int, pts: int | None, duration: int | None) -> None:
        self._push(self._pad, draw(number, self._raw), pts, duration)

    def close_valve(self) -> None:
        log("  valve closes")
        self._entry.set_property("drop", True)

    def open_valve(self, offset: int) -> None:
        log(f"  valve opens with pad offset {ms(offset)}")
        self._entry.get_static_pad("src").set_offset(offset)
        self._entry.set_property("drop", False)

    def request_key_frame(self, time: int | None, *, upstream: bool) -> None:
        """Asks the element `enc`, for a running time or for the next frame."""
        log(f"  {'up' if upstream else 'down'}stream force-key-unit, running time {ms(time)}")
        if upstream:
            event = GstVideo.video_event_new_upstream_force_key_unit(clock_time(time), True, 0)
            self.pipeline.element("enc").get_static_pad("src").send_event(event)
        else:
            none = Gst.CLOCK_TIME_NONE
            self._pad.push_event(
                GstVideo.video_event_new_downstream_force_key_unit(
                    none, none, clock_time(time), True, 0
                )
            )

    def sound_until(self, time: int) -> None:
        while self._sound and self._sound_time <= time:
            silence = bytes(2 * SAMPLE_RATE * SOUND_BUFFER // SECOND)
            self._push(self._sound, silence, self._sound_time, SOUND_BUFFER)
            self._sound_time += SOUND_BUFFER
            if self._sound_time + SOUND_BUFFER > self._sound_end:
                self._sound.push_event(Gst.Event.new_eos())
                self._sound = None

    def end_stream(self) -> None:
        log("  end of input")
        self._pad.push_event(Gst.Event.new_eos())

    def _push(self, pad: Gst.Pad, data: bytes, pts: int | None, duration: int | None) -> None:
        buffer = Gst.Buffer.new_wrapped(data)
        buffer.pts, buffer.duration = clock_time(pts), clock_time(duration)
        flow = pad.push(buffer)
        require(flow == Gst.FlowReturn.OK, f"flow: {flow.value_nick} at {ms(pts)}")
