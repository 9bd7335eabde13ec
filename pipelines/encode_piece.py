#!/usr/bin/python3
"""Usage: encode_piece.py VIDEO START-STOP DECODER [PROPERTY=VALUE...]

One job of encode-parallel.sh: encodes the frames that begin from START seconds on and before STOP,
and writes a bare stream to standard output. gst-launch-1.0 cannot do this, as it cannot seek.
DECODER is the pipeline that leads from a parsebin named "input" to raw video.
"""

import itertools
import os
import sys
from collections.abc import Iterator
from typing import Any, NoReturn

import gi

gi.require_version("Gst", "1.0")
from deinterlace import extend_deinterlacers
from gi.repository import GLib, Gst

# After a seek, these give each frame the time that it has when the file is played from its start.
# Any other file is decoded from its start.
EXACT_DEMUXERS = {"qtdemux", "matroskademux", "avidemux"}
POLL = 100 * Gst.MSECOND

Frame = tuple[int, Any]  # A stream time, and a sample.


def fail(reason: str) -> NoReturn:
    print(f"encode_piece.py: {reason}", file=sys.stderr, flush=True)
    # An ordinary exit would free pipelines that are still running.
    os._exit(1)


def check(pipeline: Any) -> None:
    if message := pipeline.get_bus().pop_filtered(Gst.MessageType.ERROR):
        fail(message.parse_error()[0].message)


class Reader:
    """Decodes a file's video track."""

    def __init__(self, path: str, decoder: str) -> None:
        self.pipeline = Gst.parse_launch(
            # A name that isn't UTF-8 cannot be a property.
            f"filesrc location=/dev/fd/{os.open(path, os.O_RDONLY)} ! parsebin name=input"
            f" {decoder} ! appsink name=out sync=false max-buffers=2"
        )
        extend_deinterlacers(self.pipeline)
        self.sink = self.pipeline.get_by_name("out")
        self.seeks_exactly = False
        self.pipeline.connect("deep-element-added", self.note_element)
        self.pipeline.set_state(Gst.State.PAUSED)
        while self.pipeline.get_state(POLL)[0] != Gst.StateChangeReturn.SUCCESS:
            check(self.pipeline)

    def note_element(self, _pipeline: Any, _bin: Any, element: Any) -> None:
        if (factory := element.get_factory()) and factory.get_name() in EXACT_DEMUXERS:
            self.seeks_exactly = True

    def tags(self) -> Iterator[Any]:
        pad = self.sink.get_static_pad("sink")
        events = (pad.get_sticky_event(Gst.EventType.TAG, index) for index in itertools.count())
        return itertools.takewhile(lambda event: event is not None, events)

    def frames_around(self, start: float) -> Iterator[Frame]:
        """The frames from the file's start, or from somewhere before `start`."""
        if self.seeks_exactly and start > Gst.SECOND and self.seek(int(start) - Gst.SECOND):
            frames = self.frames()
            first = next(frames, None)
            if first and first[0] < start:
                return itertools.chain([first], frames)
            if not self.seek(0):
                fail("cannot seek back to the start")
        return self.frames()

    def seek(self, time: int) -> bool:
        flags = Gst.SeekFlags.FLUSH | Gst.SeekFlags.ACCURATE
        return bool(self.pipeline.seek_simple(Gst.Format.TIME, flags, time))

    def frames(self) -> Iterator[Frame]:
        self.pipeline.set_state(Gst.State.PLAYING)
        time = end = 0
        while True:
            sample = self.sink.emit("try-pull-sample", POLL)
            check(self.pipeline)
            if sample is None:
                if self.sink.get_property("eos"):
                    return
                continue
            buffer = sample.get_buffer()
            stated = sample.get_segment().to_stream_time(Gst.Format.TIME, buffer.pts)
            time = end if stated == Gst.CLOCK_TIME_NONE else max(time, stated)
            end = time + (0 if buffer.duration == Gst.CLOCK_TIME_NONE else buffer.duration)
            yield time, sample


def encode(path: str, start: float, stop: float, decoder: str, properties: list[str]) -> None:
    writer = Gst.parse_launchv(
        ["appsrc", "name=in", "format=time", "max-bytes=0", "!", "strataenc"]
        + [*properties, "!", "fdsink", "sync=false", "async=false"]
    )
    source = writer.get_by_name("in")
    reader = Reader(path, decoder)
    source.set_property("caps", reader.sink.get_static_pad("sink").get_current_caps())
    writer.set_state(Gst.State.PLAYING)
    for event in reader.tags():
        source.send_event(event)

    frames = itertools.dropwhile(lambda frame: frame[0] < start, reader.frames_around(start))
    frame = next(frames, None)
    if frame and frame[0] < stop and start == 0:
        # A video that begins after its sound keeps its place beside it.
        frame = (0, frame[1])
    while frame and frame[0] < stop:
        (time, sample), frame = frame, next(frames, None)
        buffer = sample.get_buffer().copy_deep()
        buffer.pts = time
        if frame:
            # The next piece is joined on where this one's last frame ends.
            buffer.duration = frame[0] - time
        source.set_property("caps", sample.get_caps())
        source.emit("push-buffer", buffer)
        check(writer)
        # The source could block instead, but would then never wake after an error.
        while source.get_property("current-level-buffers") > 4:
            GLib.usleep(2000)
            check(writer)

    source.emit("end-of-stream")
    ends = Gst.MessageType.EOS | Gst.MessageType.ERROR
    end = writer.get_bus().timed_pop_filtered(Gst.CLOCK_TIME_NONE, ends)
    if end.type == Gst.MessageType.ERROR:
        fail(end.parse_error()[0].message)
    for pipeline in (reader.pipeline, writer):
        pipeline.set_state(Gst.State.NULL)


def main() -> None:
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    # PyGObject would print an exception from a callback, and go on.
    sys.excepthook = lambda _type, error, _traceback: fail(str(error))
    Gst.init([])
    start, stop = (float(seconds) * Gst.SECOND for seconds in sys.argv[2].split("-"))
    try:
        encode(sys.argv[1], start, stop, sys.argv[3], sys.argv[4:])
    except GLib.Error as error:
        fail(error.message)


if __name__ == "__main__":
    main()
