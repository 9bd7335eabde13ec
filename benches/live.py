#!/usr/bin/python3
"""Measures the figures in docs/rtp.md. It needs PyGObject, and the plugin where GStreamer finds it.

loss VIDEO...         frames shown under packet loss, on the videos joined
viewers FILE.strata   viewers that one core of a relay can serve
select FILE.strata    the time of strataselect over that of stratadec
"""

import itertools
import random
import socket
import statistics
import sys
import tempfile
import time
from collections import Counter, deque
from pathlib import Path
from typing import Any

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstVideo", "1.0")
from gi.repository import Gst, GstVideo
from process import Failure, raw_frames

RATE = 30
WIDTH, HEIGHT = 640, 360
FRAMES_OF_EACH_VIDEO = 100
# A few dozen losses decide a run, so one seed says little.
SEEDS = range(4)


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


def lossy_run(raw: str, loss: float, round_trip_ms: int, seed: int) -> Counter[str]:
    """The chain runs in stream time, so the result is the same on any machine."""
    pipeline = launch(
        f"rawvideoparse format=i420 width={WIDTH} height={HEIGHT} framerate={RATE}/1 name=camera"
        " ! strataenc name=encoder scalability-mode=L2T3 bitrate=800 tune=zerolatency"
        " speed-preset=ultrafast threads=1 ! rtpstratapay ! identity name=network"
        " ! rtpstratadepay ! stratadec name=decoder threads=1 ! fakesink",
        raw,
    )
    camera, encoder, network, decoder = (
        pipeline.get_by_name(name).get_static_pad("src")
        for name in ("camera", "encoder", "network", "decoder")
    )
    chance, count = random.Random(seed), Counter[str]()
    feedback: deque[tuple[int, bool]] = deque()

    def on_frame(_pad: Any, _probe: Any) -> Any:
        while feedback and feedback[0][0] <= count["frames"]:
            all_headers = feedback.popleft()[1]
            request = GstVideo.video_event_new_upstream_force_key_unit
            encoder.send_event(request(Gst.CLOCK_TIME_NONE, all_headers, 0))
        count["frames"] += 1
        return Gst.PadProbeReturn.OK

    def on_packet(_pad: Any, probe: Any) -> Any:
        packet = probe.get_buffer()
        count["bytes"] += packet.get_size()
        count["keys"] += not packet.has_flags(Gst.BufferFlags.DELTA_UNIT)
        return Gst.PadProbeReturn.DROP if chance.random() < loss else Gst.PadProbeReturn.OK

    def on_request(_pad: Any, probe: Any) -> Any:
        """As over RTCP, a request for a switch point becomes one for a key frame."""
        if not probe.get_event().has_name("GstForceKeyUnit"):
            return Gst.PadProbeReturn.OK
        all_headers = probe.get_event().get_structure().get_value("all-headers")
        feedback.append((count["frames"] + round_trip_ms * RATE // 1000, all_headers))
        return Gst.PadProbeReturn.HANDLED

    def on_picture(pad: Any, _probe: Any) -> Any:
        count["shown"] += 1
        count["top"] += pad.get_current_caps().get_structure(0).get_value("width") == WIDTH
        return Gst.PadProbeReturn.OK

    camera.add_probe(Gst.PadProbeType.BUFFER, on_frame)
    network.add_probe(Gst.PadProbeType.BUFFER, on_packet)
    network.add_probe(Gst.PadProbeType.EVENT_UPSTREAM, on_request)
    decoder.add_probe(Gst.PadProbeType.BUFFER, on_picture)
    play(pipeline)
    return count


def measure_loss(videos: list[str]) -> None:
    with tempfile.NamedTemporaryFile() as raw:
        raw.writelines(raw_frames(video, WIDTH, HEIGHT, FRAMES_OF_EACH_VIDEO) for video in videos)
        raw.flush()
        for loss, round_trip in itertools.product((0.02, 0.05), (0, 100)):
            runs = [lossy_run(raw.name, loss, round_trip, seed) for seed in SEEDS]
            seconds = sum(run["frames"] for run in runs) / RATE
            print(
                f"{loss:.0%} lost, {round_trip} ms: shown {share(runs, 'shown')},"
                f" at the top {share(runs, 'top')},"
                f" {sum(run['keys'] for run in runs) / seconds:.1f} key frames/s,"
                f" {sum(run['bytes'] for run in runs) * 8e-3 / seconds:.0f} kbit/s,"
                f" {seconds:.0f} s",
                flush=True,
            )


def share(runs: list[Counter[str]], name: str) -> str:
    """Of all frames: the mean, the least and the most."""
    shares = [run[name] / run["frames"] for run in runs]
    return f"{statistics.mean(shares):.1%} ({min(shares):.1%} to {max(shares):.1%})"


def end_with(pipeline: Any, pad: Any) -> None:
    """Ends `play` when the stream ends at `pad`. A sink for RTCP may never hear of that."""

    def on_event(_pad: Any, probe: Any) -> Any:
        if probe.get_event().type == Gst.EventType.EOS:
            pipeline.get_bus().post(Gst.Message.new_eos(pipeline))
        return Gst.PadProbeReturn.OK

    pad.add_probe(Gst.PadProbeType.EVENT_DOWNSTREAM, on_event)


def measure_viewers(file: str) -> None:
    """In real time, with the branch of examples/relay.rs. Every viewer takes all layers."""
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
        case ["loss", *videos] if videos:
            measure_loss(videos)
        case ["viewers", file]:
            measure_viewers(file)
        case ["select", file]:
            measure_select(file)
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(str(failure))
