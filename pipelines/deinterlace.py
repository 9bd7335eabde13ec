"""Linear deinterlacing of the planar formats that GStreamer's `deinterlace` passes on unchanged.

Those are grey and all with more than 8 bits. No stock element deinterlaces them at their depth.
As with `deinterlace`, each field becomes a frame, and progressive frames are not touched.
"""

from typing import Any

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstVideo", "1.0")
from gi.repository import Gst, GstVideo

Flags, Mode = GstVideo.VideoBufferFlags, GstVideo.VideoInterlaceMode


def mean(first: bytes, second: bytes, sample_size: int) -> bytes:
    """The mean of each two little-endian samples, rounded up.

    Each row is one integer, as a loop over samples would be far too slow. The mask keeps a
    sample's lowest bit from being shifted into its neighbour.
    """
    mask = b"\xfe".ljust(sample_size, b"\xff") * (len(first) // sample_size)
    a, b, kept = (int.from_bytes(row, "little") for row in (first, second, mask))
    return ((a | b) - (((a ^ b) & kept) >> 1)).to_bytes(len(first), "little")


def field_as_frame(frame: bytes, info: Any, parity: int) -> bytes:
    """Keeps the rows of one parity, and makes each other row from those above and below it."""
    sample_size = 1 if info.finfo.bits <= 8 else 2
    starts = info.offset[: info.finfo.n_planes]
    result = []
    for plane, (start, end) in enumerate(zip(starts, [*starts[1:], info.size])):
        stride = info.stride[plane]
        rows = [frame[at : at + stride] for at in range(start, end, stride)]
        # Rows past the height are padding.
        height = -(-info.height >> info.finfo.h_sub[plane])
        for y in range(1 - parity, height if height > 1 else 0, 2):
            above, below = rows[abs(y - 1)], rows[y + 1 if y + 1 < height else y - 1]
            rows[y] = mean(above, below, sample_size)
        result += rows
    return b"".join(result)


class Deinterlacer:
    """A pad probe that replaces interlaced caps and frames."""

    def __init__(self) -> None:
        self.info: Any = None  # Only while the video is interlaced.

    def probe(self, pad: Any, probe: Any) -> Any:
        if probe.type & Gst.PadProbeType.BUFFER:
            is_replaced = self.info and self.push_fields(pad.get_peer(), probe.get_buffer())
        elif probe.type & Gst.PadProbeType.EVENT_DOWNSTREAM:
            event = probe.get_event()
            is_replaced = event.type == Gst.EventType.CAPS and self.push_caps(pad.get_peer(), event)
        else:
            # With no answer to this query, frames come with the strides that their caps imply.
            is_replaced = self.info and probe.get_query().type == Gst.QueryType.ALLOCATION
        return Gst.PadProbeReturn.DROP if is_replaced else Gst.PadProbeReturn.OK

    def push_caps(self, peer: Any, event: Any) -> bool:
        info = GstVideo.VideoInfo.new_from_caps(event.parse_caps())
        self.info = info if info.interlace_mode in (Mode.INTERLEAVED, Mode.MIXED) else None
        if not self.info:
            return False
        fields = event.parse_caps().get_structure(0).copy()
        self.is_top_first = fields.get_string("field-order") == "top-field-first"
        fields.remove_field("field-order")
        rate = f"framerate={2 * info.fps_n}/{info.fps_d}"
        peer.send_event(
            Gst.Event.new_caps(
                Gst.Caps.from_string(f"{fields.to_string()[:-1]},interlace-mode=progressive,{rate}")
            )
        )
        return True

    def push_fields(self, peer: Any, buffer: Any) -> bool:
        info, flags = self.info, int(buffer.get_flags())
        if info.interlace_mode == Mode.MIXED and not flags & Flags.INTERLACED:
            return False
        duration = buffer.duration
        if duration == Gst.CLOCK_TIME_NONE and info.fps_n:
            duration = Gst.SECOND * info.fps_d // info.fps_n
        frame = buffer.extract_dup(0, info.size)
        for index, parity in enumerate(
            (0, 1) if self.is_top_first or flags & Flags.TFF else (1, 0)
        ):
            field = Gst.Buffer.new_wrapped(field_as_frame(frame, info, parity))
            if index == 0:
                # Captions must come out once.
                field.copy_into(buffer, Gst.BufferCopyFlags.META, 0, buffer.get_size())
                field.pts = buffer.pts
            if Gst.CLOCK_TIME_NONE not in (buffer.pts, duration):
                field.pts = buffer.pts + index * (duration // 2)
                field.duration = (duration + index) // 2
            peer.chain(field)
        return True


def extend_deinterlacers(pipeline: Any) -> None:
    """Makes each `deinterlace` in the pipeline take all of strataenc's formats."""
    kinds = Gst.PadProbeType
    wanted = kinds.BUFFER | kinds.EVENT_DOWNSTREAM | kinds.QUERY_DOWNSTREAM | kinds.PUSH
    for element in pipeline.children:
        if element.get_factory().get_name() == "deinterlace":
            element.get_static_pad("src").add_probe(wanted, Deinterlacer().probe)
