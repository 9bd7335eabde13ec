#!/usr/bin/python3
"""Usage: tracks.py FILE [MEDIA-TYPE]

Decodes the start of each of a file's tracks, and prints a line for each. PAD is parsebin's.

    video PAD WIDTH HEIGHT FORMAT CAPS    The video to use, of MEDIA-TYPE if there is one
    layers INDEX...                       If that video is H.264 with Strata's layers in it
    sound PAD CHANNELS LAYOUT MEDIA-TYPE  LAYOUT is "positioned" or "unpositioned"
    start PAD TIME                        When the track begins, in seconds
    other DESCRIPTION                     All else, and whatever doesn't decode
    seconds LENGTH                        0 if it is unknown
"""

import os
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstAudio", "1.0")
gi.require_version("GstPbutils", "1.0")
from gi.repository import Gst, GstAudio, GstPbutils

# A stream with no container has no length until its parser has seen some frames.
MOST_SAMPLES = 30
# A demuxer may say nothing at all about a file that ends within its headers.
PATIENCE = 20 * Gst.SECOND
MOST_LAYERS = 8
SINK = "fakesink name=out async=false"

# None is ever stopped, as GStreamer 1.22 may hang in stopping one that is still starting.
pipelines: list[Any] = []


@dataclass
class Track:
    pad: str
    caps: Any  # Only the media type is sure until a sample has come.
    raw_caps: Any = None
    samples: int = 0
    nanoseconds: int = 0
    start: int = 0
    layers: list[int] = field(default_factory=list)  # Only in H.264 that is not plain.

    def is_a(self, *media_types: str) -> bool:
        return bool(self.caps.get_structure(0).get_name().startswith(media_types))

    def decodes_to(self, media_type: str) -> bool:
        return bool(self.raw_caps and self.raw_caps.get_structure(0).has_name(media_type))


def run(path: str, rest: str, connect: Callable[[Any], object]) -> str | None:
    """Runs a parser of the file until its end, its error or `finish`. Returns the error."""
    pipeline = Gst.parse_launch(f"filesrc location={path} ! parsebin name=input {rest}")
    pipelines.append(pipeline)
    connect(pipeline)
    pipeline.set_state(Gst.State.PLAYING)
    ends = Gst.MessageType.EOS | Gst.MessageType.ERROR | Gst.MessageType.APPLICATION
    end = pipeline.get_bus().timed_pop_filtered(PATIENCE, ends)
    if not end:
        return "GStreamer got stuck on it."
    return end.parse_error()[0].message if end.type == Gst.MessageType.ERROR else None


def finish(element: Any) -> None:
    """Ends `run`, and holds the streaming thread for good."""
    element.post_message(Gst.Message.new_application(element, Gst.Structure.new_empty("finished")))
    threading.Event().wait()


def watch_output(note: Callable[[Any, Any, Any], None]) -> Callable[[Any], object]:
    """Not by the sink's handoff: `finish` would hold a lock that starting the pipeline needs."""

    def on_buffer(pad: Any, probe: Any) -> Any:
        note(pad.get_parent(), probe.get_buffer(), pad)
        return Gst.PadProbeReturn.OK

    def connect(pipeline: Any) -> None:
        pad = pipeline.get_by_name("out").get_static_pad("sink")
        pad.add_probe(Gst.PadProbeType.BUFFER, on_buffer)

    return connect


def find_tracks(path: str) -> list[Track]:
    tracks = []

    # parsebin adds all its pads before data passes any, and never signals "no-more-pads".
    def on_data(pad: Any, probe: Any) -> Any:
        if probe.type & Gst.PadProbeType.BUFFER or probe.get_event().type == Gst.EventType.EOS:
            finish(pad.get_parent())
        return Gst.PadProbeReturn.OK

    def add(_parser: Any, pad: Any) -> None:
        tracks.append(Track(pad.get_name(), pad.get_current_caps() or pad.query_caps(None)))
        pad.add_probe(Gst.PadProbeType.BUFFER | Gst.PadProbeType.EVENT_DOWNSTREAM, on_data)

    error = run(path, "", lambda pipeline: pipeline.get_by_name("input").connect("pad-added", add))
    if error and not tracks:
        print("other", error)
    return tracks


def find_layers(path: str, track: Track) -> None:
    """Caps cannot tell our H.264 from other people's, but the first key frame can."""

    def note(sink: Any, buffer: Any, _pad: Any) -> None:
        if not buffer.has_flags(Gst.BufferFlags.DELTA_UNIT):
            meta = buffer.get_custom_meta("StrataLayerMeta")
            has_field = meta.get_structure().has_field if meta else lambda _: False
            upper = [layer for layer in range(1, MOST_LAYERS) if has_field(f"layer-{layer}-size")]
            track.layers = [0, *upper] if upper else []
            finish(sink)

    rest = f"input.{track.pad} ! h264parse ! strataselect ! {SINK}"
    run(path, rest, watch_output(note))


def try_decoding(path: str, track: Track) -> None:
    def note(sink: Any, buffer: Any, pad: Any) -> None:
        if not track.samples and buffer.pts != Gst.CLOCK_TIME_NONE:
            segment = pad.get_sticky_event(Gst.EventType.SEGMENT, 0).parse_segment()
            time = segment.to_running_time(segment.format, buffer.pts)
            track.start = 0 if time == Gst.CLOCK_TIME_NONE else time
        track.raw_caps, track.samples = track.raw_caps or pad.get_current_caps(), track.samples + 1
        parser = sink.get_parent().get_by_name("input")
        track.caps = parser.get_static_pad(track.pad).get_current_caps()
        track.nanoseconds = max(pad.peer_query_duration(Gst.Format.TIME)[1], 0)
        if track.samples >= (2 if track.nanoseconds else MOST_SAMPLES):
            finish(sink)

    decoder = "h264parse ! stratah264dec" if track.layers else "decodebin"
    rest = f"input.{track.pad} ! {decoder} ! {SINK}"
    run(path, rest, watch_output(note))


def describe(track: Track) -> str:
    codec = GstPbutils.pb_utils_get_codec_description(track.caps.fixate())
    if track.decodes_to("video/x-raw"):
        return f"{'a still picture' if track.samples == 1 else 'another video track'} ({codec})"
    if track.is_a("audio/"):
        return f"a sound track that cannot be decoded ({codec})"
    if track.is_a("video/", "image/"):
        return f"a video track that cannot be decoded ({codec})"
    if track.is_a("text/", "sub", "closedcaption/", "application/x-ass", "application/x-ssa"):
        return f"subtitles ({codec})"
    return f"a data track ({codec})"


def main() -> None:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    Gst.init([])
    GstPbutils.pb_utils_init()
    path, wanted = f"/dev/fd/{os.open(sys.argv[1], os.O_RDONLY)}", sys.argv[2:]
    tracks = find_tracks(path)
    for track in tracks:
        if track.is_a("video/x-h264"):
            find_layers(path, track)
        if track.is_a("audio/", "video/", "image/"):
            try_decoding(path, track)

    def preference(track: Track) -> tuple[bool, bool]:
        is_wanted = track.is_a(*wanted) or (bool(track.layers) and wanted == ["video/x-strata"])
        # Cover art is a video track with one frame.
        return is_wanted, track.samples > 1

    videos = [track for track in tracks if track.decodes_to("video/x-raw")]
    video = max(videos, key=preference, default=None)
    for track in tracks:
        print("start", track.pad, f"{track.start / Gst.SECOND:.9f}")
        if track is video:
            fields = track.raw_caps.get_structure(0)
            raw = (fields.get_value(name) for name in ("width", "height", "format"))
            print("video", track.pad, *raw, track.caps.to_string())
            print("seconds", f"{track.nanoseconds / Gst.SECOND:.9f}")
            if track.layers:
                print("layers", *track.layers)
        elif track.decodes_to("audio/x-raw"):
            info = GstAudio.AudioInfo.new_from_caps(track.raw_caps)
            positions = not info.flags & GstAudio.AudioFlags.UNPOSITIONED
            layout = "positioned" if positions else "unpositioned"
            print("sound", track.pad, info.channels, layout, track.caps.get_structure(0).get_name())
        else:
            print("other", describe(track))
    sys.stdout.flush()
    os._exit(0)


if __name__ == "__main__":
    main()
