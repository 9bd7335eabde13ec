#!/usr/bin/python3
"""Measures the figures on loss in docs/rtp.md, through real rtpbins on loopback, in real time.

Each video plays forth and back in a call of its own, over a link that delays and loses RTP and
RTCP alike. It needs NumPy, an idle machine, and the plugin on GST_PLUGIN_PATH.
"""

import argparse
import hashlib
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from link import LOOPBACK, Link, free_port
from process import GST_LAUNCH, Failure, raw_frames

RATE, WIDTH, HEIGHT = 30, 640, 360
FRAME_BYTES = WIDTH * HEIGHT * 3 // 2
FRAMES_OF_EACH_VIDEO = 100
ONE_WAY_SECONDS = 0.05


@dataclass(frozen=True)
class Codec:
    encoder: str
    payloader: str
    encoding: str
    depayloader: str
    decoder: str


STRATA = Codec(
    "strataenc scalability-mode=L2T3 bitrate=800 tune=zerolatency speed-preset=ultrafast threads=1",
    "rtpstratapay",
    "STRATA",
    "rtpstratadepay",
    "stratadec threads=1",
)
VP8 = Codec(
    "vp8enc end-usage=cbr target-bitrate=800000 deadline=1 cpu-used=-8 lag-in-frames=0"
    " keyframe-max-dist=300 error-resilient=default buffer-size=1000 buffer-initial-size=500"
    " buffer-optimal-size=600",
    "rtpvp8pay picture-id-mode=15-bit",
    "VP8",
    "rtpvp8depay request-keyframe=true",
    "vp8dec",
)
H264 = Codec(
    "x264enc bitrate=800 tune=zerolatency speed-preset=veryfast key-int-max=300 threads=1"
    " ! video/x-h264,stream-format=byte-stream",
    "rtph264pay config-interval=-1",
    "H264",
    "rtph264depay request-keyframe=true",
    "avdec_h264 max-threads=1",
)


@dataclass(frozen=True)
class Case:
    loss: float = 0.0
    # The mean number of packets that are lost in a row. 0 is independent loss.
    burst: float = 0.0
    jitter_buffer_ms: int = 200
    # Whether the jitter buffer asks for missing packets, and whether the sender repeats them.
    asks_early: bool = False
    retransmits: bool = False
    has_parity: bool = True
    # Whether both rtpbins keep their default profile and share of RTCP.
    has_stock_rtcp: bool = False
    has_other_viewer: bool = False
    # "sender" or "receiver", for the end that runs the plugin of --old.
    old_end: str = ""
    codec: Codec = STRATA


LINKS = {
    "2%": Case(0.02),
    "5%": Case(0.05),
    "bursts": Case(0.05, burst=4),
    "rtx": Case(0.05, jitter_buffer_ms=300, asks_early=True, retransmits=True),
}
CASES = {
    **LINKS,
    "5%-stock-rtcp": Case(0.05, has_stock_rtcp=True),
    "5%-early": Case(0.05, asks_early=True),
    "2%-no-parity": Case(0.02, has_parity=False),
    "5%-no-parity": Case(0.05, has_parity=False),
    "2%-early-no-parity": Case(0.02, asks_early=True, has_parity=False),
    "5%-early-no-parity": Case(0.05, asks_early=True, has_parity=False),
    "relay-2%": Case(0.02, has_other_viewer=True),
    "relay-5%": Case(0.05, has_other_viewer=True),
    "relay-20%": Case(0.2, has_other_viewer=True),
    "old-sender": Case(0.02, old_end="sender"),
    "old-receiver": Case(0.02, old_end="receiver"),
    **{f"vp8-{name}": replace(case, codec=VP8) for name, case in LINKS.items()},
    **{f"h264-{name}": replace(case, codec=H264) for name, case in LINKS.items()},
}


@dataclass(frozen=True)
class Result:
    """Of one call. A frame counts as shown only if it has the sender's very samples."""

    shown: float
    # The indices of the frames that were shown at full size.
    top: list[int]
    # Of each frame's luma, as it was coded.
    psnr: list[float]
    key_frames: int
    # Of RTP's payloads, with parity and retransmission.
    kbits: float


def sender(case: Case, raw: Path, coded: Path, ports: list[int], feedback: int) -> list[str]:
    sink = f"udpsink host={LOOPBACK} bind-address={LOOPBACK} sync=false async=false port="
    select = "strataselect !" if case.has_other_viewer else ""
    other = f"coded. ! queue ! {select} {case.codec.payloader} ! fakesink async=false"
    keep = "rtprtxqueue max-size-packets=0 max-size-time=1000 !" if case.retransmits else ""
    profile = "video/x-strata,profile=base !" if case.old_end == "receiver" else ""
    parity = "" if case.has_parity else "max-parity=0"
    rtcp = "" if case.has_stock_rtcp else "rtp-profile=avpf"
    pipeline = (
        f"! rawvideoparse format=i420 width={WIDTH} height={HEIGHT} framerate={RATE}/1"
        f" ! clocksync ! {case.codec.encoder} ! {profile} tee name=coded"
        f" ! queue ! {select} {case.codec.payloader} mtu=1400 {parity} ! {keep} rtp.send_rtp_sink_0"
        f" rtpbin name=rtp {rtcp} rtp.send_rtp_src_0 ! {sink}{ports[0]}"
        f" rtp.send_rtcp_src_0 ! {sink}{ports[1]}"
        f" udpsrc address={LOOPBACK} port={feedback} ! rtp.recv_rtcp_sink_0"
        f" {other if case.has_other_viewer else ''}"
        " coded. ! queue ! gdppay ! filesink async=false"
    )
    return ["filesrc", f"location={raw}", *pipeline.split(), f"location={coded}"]


def receiver(case: Case, ports: list[int], feedback: int) -> list[str]:
    caps = (
        f"application/x-rtp,media=video,clock-rate=90000,encoding-name={case.codec.encoding},"
        "payload=96,rtcp-fb-nack-pli=true,rtcp-fb-ccm-fir=true"
    )
    rtcp = "" if case.has_stock_rtcp else "rtp-profile=avpf rtpsession0::rtcp-fraction=20000"
    return (
        f"rtpbin name=rtp {rtcp} do-lost=true latency={case.jitter_buffer_ms}"
        f" do-retransmission={case.asks_early}"
        f" udpsrc address={LOOPBACK} port={ports[0]} caps={caps} ! rtp.recv_rtp_sink_0"
        f" udpsrc address={LOOPBACK} port={ports[1]} ! rtp.recv_rtcp_sink_0"
        f" rtp.send_rtcp_src_0 ! udpsink host={LOOPBACK} bind-address={LOOPBACK} port={feedback}"
        f" sync=false async=false rtp. ! {case.codec.depayloader} ! {case.codec.decoder}"
        " ! checksumsink hash=md5 sync=false async=false qos=false"
    ).split()


def decode(coded: Path, decoder: str, frame_bytes: int) -> list[bytes]:
    pipeline = f"! gdpdepay ! {decoder} ! fdsink sync=false".split()
    command = [*GST_LAUNCH, "filesrc", f"location={coded}", *pipeline]
    data = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return [data[start : start + frame_bytes] for start in range(0, len(data), frame_bytes)]


def count_key_frames(coded: Path) -> int:
    """Reads the headers of the GStreamer Data Protocol."""
    data, place, count = coded.read_bytes(), 0, 0
    header_bytes, delta_unit = 62, 1 << 13
    while header := data[place : place + header_bytes]:
        is_buffer = int.from_bytes(header[4:6]) == 1
        count += is_buffer and not int.from_bytes(header[42:44]) & delta_unit
        place += header_bytes + int.from_bytes(header[6:10])
    return count


def luma_psnr(picture: bytes, source: bytes) -> float:
    ours, theirs = (np.frombuffer(it, np.uint8, WIDTH * HEIGHT) for it in (picture, source))
    error = ours.astype(np.float32) - theirs
    return float(10 * np.log10(255**2 / max(float(error @ error) / error.size, 0.1)))


def judge(case: Case, seconds: int, link: Link, raw: Path, coded: Path, log: Path) -> Result:
    received = [line.split()[-1] for line in log.read_text().splitlines() if line]
    pictures = decode(coded, case.codec.decoder, FRAME_BYTES)
    if len(pictures) < 0.95 * seconds * RATE:
        raise Failure(f"the sender coded only {len(pictures)} frames: {log.read_text()[-400:]}")
    # A still picture repeats, so each sum stands for the frames that have it, in turn.
    indices: dict[str, list[int]] = {}
    for index, picture in enumerate(pictures):
        indices.setdefault(hashlib.md5(picture).hexdigest(), []).append(index)
    top = [indices[md5].pop(0) for md5 in received if indices.get(md5)]
    has_base = case.codec == STRATA
    base = decode(coded, "stratadec max-layer=0", FRAME_BYTES // 4) if has_base else []
    in_base = {hashlib.md5(picture).hexdigest() for picture in base}
    shown = len(top) + sum(md5 in in_base for md5 in received)
    with raw.open("rb") as source:
        psnr = [luma_psnr(picture, source.read(FRAME_BYTES)) for picture in pictures]
    kbits = link.payload_bytes * 8e-3 / seconds
    return Result(shown / (seconds * RATE), top, psnr, count_key_frames(coded) - 1, kbits)


def measure(case: Case, raws: list[Path], seconds: int, old: str | None) -> list[Result]:
    """Makes all calls at once."""

    def start(end: str, pipeline: list[str], log: Path) -> None:
        environment = dict(os.environ)
        if end == case.old_end:
            environment |= {"GST_PLUGIN_PATH": str(old), "GST_REGISTRY": f"{log.parent}/registry"}
        output = stack.enter_context(log.open("a"))
        child = subprocess.Popen([*GST_LAUNCH, *pipeline], stdout=output, env=environment)
        stack.enter_context(child)
        stack.callback(child.send_signal, signal.SIGINT)

    files = [(raw, raw.with_suffix(".coded"), raw.with_suffix(".log")) for raw in raws]
    with ExitStack() as stack:
        senders, links = [], []
        for seed, (raw, coded, log) in enumerate(files):
            ends = [free_port() for _ in range(3)]
            links.append(Link(ends, ONE_WAY_SECONDS, case.loss, case.burst, seed))
            inlets = stack.enter_context(links[-1])
            log.write_text("")
            start("receiver", receiver(case, ends[:2], inlets[2]), log)
            senders.append((sender(case, raw, coded, inlets[:2], ends[2]), log))
        time.sleep(3 if case.old_end else 1)
        for pipeline, log in senders:
            start("sender", pipeline, log)
        time.sleep(seconds + (4 if case.old_end else 1.5))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda link, paths: judge(case, seconds, link, *paths), links, files))


def describe(results: list[Result], lossless: list[Result], case: Case, seconds: int) -> str:
    def spread(shares: list[float]) -> str:
        return f"{statistics.mean(shares):.1%} ({min(shares):.0%} to {max(shares):.0%})"

    def decibels_lost(result: Result, best: Result) -> float:
        """For the other viewer if there is one, who gets every frame."""
        frames = range(len(result.psnr)) if case.has_other_viewer else result.top or [0]
        frames = [index for index in frames if index < len(best.psnr)]
        return statistics.mean(best.psnr[index] - result.psnr[index] for index in frames)

    lost = [decibels_lost(*pair) for pair in zip(results, lossless, strict=True)]
    return (
        f"shown {spread([it.shown for it in results])},"
        f" at the top {spread([len(it.top) / (seconds * RATE) for it in results])},"
        f" {statistics.mean(it.key_frames for it in results) / seconds:.2f} key frames/s,"
        f" {statistics.mean(statistics.mean(it.psnr) for it in results):.2f} dB,"
        f" {statistics.mean(lost):.2f} under no loss (at most {max(lost):.2f}),"
        f" {statistics.mean(it.kbits for it in results):.0f} kbit/s"
    )


def write_forth_and_back(video: str, raw: Path, frames: int) -> Path:
    data = raw_frames(video, WIDTH, HEIGHT, FRAMES_OF_EACH_VIDEO)
    count = len(data) // FRAME_BYTES
    order = [*range(count), *range(count - 2, 0, -1)]
    with raw.open("wb") as file:
        for index in range(frames):
            file.write(memoryview(data)[order[index % len(order)] * FRAME_BYTES :][:FRAME_BYTES])
    return raw


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("videos", nargs="+")
    parser.add_argument("--case", action="append", choices=CASES, help="all by default")
    parser.add_argument("--seconds", type=int, default=20)
    parser.add_argument("--old", metavar="FOLDER", help="that of an earlier release's plugin")
    arguments = parser.parse_args()
    seconds, old = arguments.seconds, arguments.old
    with tempfile.TemporaryDirectory() as folder:
        raws = [
            write_forth_and_back(video, Path(folder, f"{index}.raw"), seconds * RATE)
            for index, video in enumerate(arguments.videos)
        ]
        lossless: dict[Codec, list[Result]] = {}
        for name in arguments.case or CASES:
            case = CASES[name]
            if case.old_end and not old:
                continue
            if case.codec not in lossless:
                lossless[case.codec] = measure(Case(codec=case.codec), raws, seconds, old)
                best = lossless[case.codec]
                print(f"{case.codec.encoding}, no loss: {describe(best, best, Case(), seconds)}")
            results = measure(case, raws, seconds, old)
            print(f"{name}: {describe(results, lossless[case.codec], case, seconds)}", flush=True)


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(str(failure))
