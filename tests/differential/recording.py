"""Scenarios that write files, and play each from its start."""

from dataclasses import replace
from pathlib import Path
from random import Random

from bindings import MS, Gst
from coded import CodedVideo
from containers import MUXERS, File, Player, write
from driver import SINK, Pipeline, log
from feeder import Feeder
from raw_video import SEAMLESS, RawVideo
from settings import Codec, Limits
from verdict import (
    Frame,
    check_frames,
    check_frames_from_any_start,
    check_time,
    ranges,
    require,
    shifted,
)

UNLIMITED_QUEUE = "queue max-size-time=0 max-size-buffers=0 max-size-bytes=0"


def check_file(
    rng: Random, file: File, coded: CodedVideo, kept: Limits | None = None, has_sound: bool = False
) -> None:
    """Plays a file that has the layers up to `kept`. It starts with its sound or first frame."""
    # Pushed, qtdemux stops if the first data is for an unlinked pad.
    player = Player.draw(rng, file.codec, may_push=not (has_sound or coded.base_delay))
    if kept is not None:
        player = replace(player, limits=Limits())
    limits = kept or player.limits
    video = coded.video
    start = 0 if has_sound else video.frames[0].time
    with player.open(file) as pipeline:
        check_frames(pipeline.finish(), shifted(coded.frames(limits), -start))
        is_estimate = file.kind in ("bare", "fragmented") and player.block_size
        lacks_frames = kept is not None and kept.temporal_layer >= 0
        # mp4mux counts a late start into the duration of a fragmented file.
        is_late = file.kind == "fragmented" and start > 0
        if video.end is not None and not (is_estimate or lacks_frames or is_late):
            check_time("duration", pipeline.duration(), video.end - start)


def record(rng: Random, codec: Codec) -> None:
    coded = CodedVideo(RawVideo(rng, without=codec.unfit_for_mp4), codec)
    coded.request_key_frames(rng)
    check_file(rng, write(coded, rng.choice(["bare", *MUXERS])), coded)


def with_sound(rng: Random, codec: Codec) -> None:
    """One thread feeds both tracks, so an encoder that holds back frames or gaps stalls it."""
    # qtdemux ignores video that lasts under a fifth of the file.
    video = RawVideo(rng, (*SEAMLESS, "gap", "gap"), at_least=32, without=codec.unfit_for_mp4)
    coded = CodedVideo(video, codec)
    file = File("a", rng.choice(["mp4", "mov", "faststart"]), codec)
    # x264enc holds gaps back. In a gap between two frames, mp4mux takes no sound in any case.
    is_prompt = not codec.is_control and codec.max_latency < 1000 and "gap" not in video.transitions
    sound_queue = "queue" if is_prompt else UNLIMITED_QUEUE
    sound_encoder = "identity" if file.kind == "mov" else "opusenc complexity=0"
    with Pipeline(
        f"{video.entry} ! queue ! {codec.encoder(coded.video)} ! queue ! {file.writer()}"
        f"  identity name=sound ! {sound_encoder} ! {sound_queue} ! a-mux."
    ) as pipeline:
        coded.encode(pipeline)
    check_file(rng, file, coded, has_sound=True)


def remux(rng: Random, codec: Codec) -> None:
    coded = CodedVideo(RawVideo(rng, without=codec.unfit_for_mp4), codec)
    file = write(coded, rng.choice(list(MUXERS)))
    limits = codec.draw_limits()
    names = "bc"[: rng.randint(1, 2)]
    selects_at = rng.choice([*names, None])
    for name in names:
        kind = rng.choice(list(MUXERS))
        if kind == "fragmented" and codec.has_base:
            kind = "mp4"
        copy = File(name, kind, codec, limits.temporal_layer >= 0)
        selector = f" ! {codec.selector(limits)}" if name == selects_at else ""
        reader = file.reader()
        if codec.has_base and not coded.base_delay:
            # h264parse would give every frame one duration.
            reader = reader.replace(codec.parser, "video/x-h264")
        with Pipeline(f"{reader}{selector} ! {copy.writer()}") as pipeline:
            pipeline.finish()
        file = copy
    check_file(rng, file, coded, limits if selects_at else None)


def two_muxers(rng: Random, codec: Codec) -> None:
    coded = CodedVideo(RawVideo(rng, without=codec.unfit_for_mp4), codec)
    kind = rng.choice(list(MUXERS))
    part_kind, limits = rng.choice([kind, "mp4"]), codec.draw_limits()
    whole, part = File("a", kind, codec), File("b", part_kind, codec, limits.temporal_layer >= 0)
    encoder = codec.encoder(coded.video, is_fragmented=kind == "fragmented")
    with Pipeline(
        f"{coded.video.entry} ! {encoder} ! tee name=t  t. ! queue ! {whole.writer()}"
        f"  t. ! queue ! {codec.selector(limits)} ! {part.writer()}"
    ) as pipeline:
        coded.encode(pipeline)
    check_file(rng, whole, coded)
    check_file(rng, part, coded, limits)


def late_muxer(rng: Random, codec: Codec) -> None:
    """A muxer joins a running tee, and a key frame is asked for."""
    video = RawVideo(rng, at_least=10, without=codec.unfit_for_mp4)
    coded = CodedVideo(video, codec)
    file = File("a", rng.choice(["mp4", "mov"]), codec)
    index = rng.randrange(1, len(video.frames))

    def join(feeder: Feeder) -> None:
        description = f"queue ! a-mux.video_0 {file.writer()} async=false"
        log(f"  the tee gets a branch: {description}")
        branch = Gst.parse_bin_from_description(description, True)
        feeder.pipeline.bin.add(branch)
        branch.set_state(Gst.State.PLAYING)
        feeder.pipeline.element("t").link(branch)

    coded.request_key_frame(index)
    video.before(index, join)
    form = "video/x-h264,stream-format=avc ! " if codec.is_h264 else ""
    with Pipeline(
        f"{video.entry} ! {codec.encoder(coded.video)} ! {form}tee name=t"
        f" ! queue ! {codec.decoder(Limits())} ! {SINK} async=false"
    ) as pipeline:
        check_frames(coded.encode(pipeline), video.frames)
    # The file may begin with frames that cannot be decoded, which is worth a warning.
    description = f"{file.reader()} ! {codec.decoder(Limits())} ! {SINK}"
    with Pipeline(description, is_sound=False) as pipeline:
        earlier = [replace(frame, optional=True) for frame in video.frames[:index]]
        shown = pipeline.finish()
        if codec.is_control or (codec.has_base and codec.ladder == "1"):
            # Plain H.264 shows guesses until its first key frame.
            shown, earlier = shown[index - len(video.frames) :], []
        check_frames_from_any_start(shown, earlier + video.frames[index:])


def encodebin(rng: Random, codec: Codec) -> None:
    # encodebin has a videorate, which would even out any other timing.
    video = RawVideo(rng, (), may_start_late=False, steady=True)
    coded = CodedVideo(video, codec)
    # A profile that names an encoder stands for one of its caps only: that for mp4mux.
    file = File("a", "mp4", codec)
    with Pipeline(
        f"{video.entry} ! encodebin name=bin profile={MUXERS[file.kind]}:{codec.factory}"
        f" ! filesink location={file.name}"
    ) as pipeline:
        children = pipeline.element("bin").children
        encoder = next(child for child in children if child.get_factory().name == codec.factory)
        log(f"  {codec.encoder(coded.video)}")
        for name, value in codec.properties(video).items():
            Gst.util_set_object_arg(encoder, name, str(value))
        for child in children:
            if child.__gtype__.name == "GstVideoRate":
                child.set_property("drop-only", True)
        coded.encode(pipeline, encoder)
    check_file(rng, file, coded)


def split(rng: Random, codec: Codec) -> None:
    video = RawVideo(rng, SEAMLESS, at_least=30, without=codec.unfit_for_mp4)
    coded = CodedVideo(video, codec)
    with Pipeline(
        f"{video.entry} ! {codec.encoder(coded.video)} ! splitmuxsink location=part%03d"
        f" max-size-time={rng.choice([300, 500, 1000]) * MS}"
        f" send-keyframe-requests={rng.choice(['true', 'false'])}"
        # Being live, it plays at once. splitmuxsink 1.22 loses an EOS that comes earlier.
        "  appsrc is-live=true"
    ) as pipeline:
        coded.encode(pipeline)

    knows_durations = video.has_durations or (video.end is not None and not video.transitions)
    rest: list[Frame] = video.frames
    for path in sorted(Path().glob("part*")):
        reader = File(path.name, "mp4", codec).reader()
        with Pipeline(f"{reader} ! {codec.decoder(Limits())} ! {SINK}") as pipeline:
            shown = pipeline.finish()
            require(shown and rest, f"frames: {ranges(shown)}, with {ranges(rest)} left")
            part, rest = rest[: len(shown)], rest[len(shown) :]
            check_frames(shown, shifted(part, -part[0].time))
            end = rest[0].time if rest else video.end
            if end is not None and knows_durations:
                check_time("duration", pipeline.duration(), end - part[0].time)
    require(not rest, f"frames: {ranges(rest)} are in no part")

    if not knows_durations:
        # splitmuxsrc adds up the parts' lengths, and each ends with a guess at its last frame's.
        return
    if coded.base_delay or (video.is_variable and Gst.version() >= (1, 24)):
        return
    with Pipeline(
        "splitmuxsrc name=demux location=part*  capsfilter name=video"
        f" ! {codec.parser} ! {codec.decoder(Limits())} ! {SINK}"
    ) as pipeline:
        check_frames(pipeline.finish(), shifted(video.frames, -video.frames[0].time))
