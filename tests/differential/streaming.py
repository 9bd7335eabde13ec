"""Scenarios without a file: straight from the encoder to the decoder, or through RTP."""

from random import Random

from bindings import SECOND, Gst
from coded import CodedVideo
from driver import SINK, Pipeline
from raw_video import RawVideo
from settings import Codec, Limits
from verdict import check_frames, check_frames_from_any_start, check_numbers, require

# Left to itself, rtph264pay asks x264enc for the baseline profile, which has no B-frames.
H264_PROFILES = {"Y42B": "high-4:2:2", "Y444": "high-4:4:4", "I420_10LE": "high-10"}


def direct(rng: Random, codec: Codec) -> None:
    coded = CodedVideo(RawVideo(rng), codec)
    coded.request_key_frames(rng)
    limits = codec.draw_limits()
    between = rng.choice(["identity", "queue", "multiqueue", codec.parser])
    if codec.has_base and between == codec.parser and "jitter" in coded.video.transitions:
        between = "identity"  # h264parse moves a frame that has the time of the last.
    selecting = f"{codec.selector(limits)} ! {codec.decoder(Limits())}"
    decoder = rng.choice([codec.decoder(limits), selecting])
    description = f"{coded.video.entry} ! {codec.encoder(coded.video, for_mp4=False)} ! {between} ! {decoder} ! {SINK}"
    with Pipeline(description) as pipeline:
        # The other entries keep state of their own from one run to the next.
        for _ in range(2 if coded.video.entry.startswith("identity") else 1):
            check_frames(coded.encode(pipeline), coded.frames(limits))
            pipeline.set_state(rng.choice([Gst.State.READY, Gst.State.NULL]))


def packet_sizes(pad: Gst.Pad) -> list[int]:
    """A list that grows as packets pass."""
    sizes = []

    def on_data(_: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        if info.type & Gst.PadProbeType.BUFFER:
            sizes.append(info.get_buffer().get_size())
        else:
            packets = info.get_buffer_list()
            sizes.extend(packets.get(index).get_size() for index in range(packets.length()))
        return Gst.PadProbeReturn.OK

    pad.add_probe(Gst.PadProbeType.BUFFER | Gst.PadProbeType.BUFFER_LIST, on_data)
    return sizes


def rtp(rng: Random, codec: Codec) -> None:
    mode = rng.choice(["none", "slave"])
    # After a jump of 3 s a jitter buffer starts anew, which with no arrival times is from 0.
    longest_gap = SECOND if mode == "none" else 3 * SECOND
    # An RTP session holds back a new sender's first packet until the second comes.
    # rtph264pay passes a gap on before it has caps, which it makes from the first frame.
    video = RawVideo(rng, at_least=3, longest_gap=longest_gap, may_start_late=not codec.has_base)
    coded = CodedVideo(video, codec)
    limits = codec.draw_limits()
    mtu = rng.choice([1400, rng.randint(28, 100), rng.randint(100, 600)])
    # Both counters may wrap.
    payloader = (
        f"{codec.rtp}pay name=pay mtu={mtu} seqnum-offset={rng.choice([0, 65530])}"
        f" timestamp-offset={rng.choice([0, 2**32 - 20000])}"
    )
    receivers = {
        "nothing": "identity",
        "rtpjitterbuffer": f"rtpjitterbuffer latency=20 mode={mode}",
        "rtpbin": f"bin.recv_rtp_sink_0  rtpbin name=bin latency=20 buffer-mode={mode}  bin.",
    }
    receiver = rng.choice(list(receivers))
    profile = H264_PROFILES.get(coded.video.first_format, "high")
    selector = f"video/x-h264,profile={profile}" if codec.is_control else codec.selector(limits)
    # GstRTPBaseDepayload heeds only the first segment. A network would carry none.
    network = " ! identity single-segment=true" * bool(coded.video.transitions)
    with Pipeline(
        f"{coded.video.entry} ! {codec.encoder(coded.video, for_mp4=False)} ! {selector} ! {payloader}{network}"
        f" ! {receivers[receiver]} ! {codec.rtp}depay ! {codec.decoder(Limits())} ! {SINK}"
        " async=false"
    ) as pipeline:
        sizes = packet_sizes(pipeline.element("pay").get_static_pad("src"))
        shown = coded.encode(pipeline)
        require(max(sizes) <= mtu, f"packet size: {max(sizes)}, above the mtu")
        if receiver == "nothing":
            check_frames(shown, coded.frames(limits))
        elif mode == "none" or codec.max_latency == 0:
            check_frames_from_any_start(shown, coded.frames(limits))
        else:
            # The jitter buffer takes reordering for clock skew, and moves the times.
            check_numbers(shown, coded.frames(limits))
