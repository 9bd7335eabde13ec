#!/usr/bin/python3
"""Measures figures in docs/relay.md. It needs PyGObject, and the plugin where GStreamer finds it.

viewers FILE.strata   viewers that one core of a relay can serve
select FILE.strata    the time of strataselect over that of stratadec
"""

import socket
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst


def launch(description: str, file: str) -> Any:
    """In this process, unlike the other benchmarks' pipelines, so that pads can have probes."""
    pipeline = Gst.parse_launch(f"filesrc name=file ! {description}")
    pipeline.get_by_name("file").set_property("location", file)
    return pipeline


def play(pipeline: Any) -> float:
    """Plays to the end, and returns the processor time that it took."""
    start = time.process_time()
    pipeline.set_state(Gst.State.PLAYING)
    ends = Gst.MessageType.EOS | Gst.MessageType.ERROR
    end = pipeline.get_bus().timed_pop_filtered(Gst.CLOCK_TIME_NONE, ends)
    spent = time.process_time() - start
    pipeline.set_state(Gst.State.NULL)
    if end.type == Gst.MessageType.ERROR:
        sys.exit(end.parse_error()[0].message)
    return spent


def end_with(pipeline: Any, pad: Any) -> None:
    """Ends `play` when the stream ends at `pad`. A sink for RTCP may never hear of that."""

    def on_event(_pad: Any, probe: Any) -> Any:
        if probe.get_event().type == Gst.EventType.EOS:
            pipeline.get_bus().post(Gst.Message.new_eos(pipeline))
        return Gst.PadProbeReturn.OK

    pad.add_probe(Gst.PadProbeType.EVENT_DOWNSTREAM, on_event)


def measure_viewers(file: str) -> None:
    """In real time, with the example relay's branch, less its estimator. All take every layer."""
    viewers = 50
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as drain:
        drain.bind(("127.0.0.1", 0))
        sink = f"udpsink host=127.0.0.1 port={drain.getsockname()[1]} sync=false async=false"
        branches = " ".join(
            "fan. ! queue ! strataselect max-bitrate=1000000 ! rtpstratapay mtu=1200"
            f" ! rtprtxqueue max-size-packets=0 max-size-time=1000 ! s{index}.send_rtp_sink"
            f" rtpsession name=s{index} s{index}.send_rtp_src ! {sink}"
            f" s{index}.send_rtcp_src ! {sink}"
            for index in range(viewers)
        )
        pipeline = launch(f"strataparse ! clocksync ! tee name=fan {branches}", file)
        end_with(pipeline, pipeline.get_by_name("fan").get_static_pad("sink"))
        start = time.monotonic()
        spent = play(pipeline)
        seconds = time.monotonic() - start
    kbits = Path(file).stat().st_size * 8e-3 / seconds
    print(f"{viewers * seconds / spent:.0f} viewers for each core, at {kbits:.0f} kbit/s each")


def measure_select(file: str) -> None:
    """Each time is the least of three, less that of reading and parsing alone."""

    def cost(element: str, copies: int) -> float:
        with tempfile.NamedTemporaryFile() as joined:
            joined.write(Path(file).read_bytes() * copies)
            joined.flush()
            with_it, without = (
                min(play(launch(f"strataparse ! {it} fakesink", joined.name)) for _ in range(3))
                for it in (f"{element} !", "")
            )
        return (with_it - without) / copies

    decoding = cost("stratadec threads=1", 2)
    print(f"stratadec: {decoding * 1000:.0f} ms")
    for settings in ("", "max-layer=1", "max-bitrate=1000000"):
        selecting = cost(f"strataselect {settings}", 100)
        print(f"strataselect {settings}: {selecting * 1000:.2f} ms, {selecting / decoding:.2%}")


def main() -> None:
    Gst.init([])
    match sys.argv[1:]:
        case ["viewers", file]:
            measure_viewers(file)
        case ["select", file]:
            measure_select(file)
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
