"""Scenarios that seek, step, loop and change state while a file plays."""

from dataclasses import replace
from random import Random

from bindings import MS, SECOND, Gst
from coded import CodedVideo
from containers import Player, write
from driver import log
from raw_video import RawVideo
from seek_model import Position, Seek, Segment, Timeline
from settings import Codec, Limits
from verdict import (
    ROUNDING,
    Frame,
    check_frames,
    check_frames_from_any_start,
    check_numbers,
    check_time,
    ms,
    ranges,
    require,
)

KEEP, OPEN = Position("NONE"), Position("SET", -1)
# More frames than either decoder reads ahead.
DECODER_DELAY = 40
# In frames, for x264's pyramid of B-frames.
MOST_BASE_DELAY = 2
ACCURACIES = [
    (),
    ("ACCURATE",),
    ("ACCURATE",),
    ("KEY_UNIT",),
    ("KEY_UNIT", "SNAP_BEFORE"),
    ("KEY_UNIT", "SNAP_AFTER"),
    ("KEY_UNIT", "SNAP_NEAREST"),
]
TRICK_MODES = [(), (), (), (), ("TRICKMODE",), ("TRICKMODE", "TRICKMODE_KEY_UNITS")]


class Viewer:
    """Writes a file and acts on a player of it. Each action starts and ends in PAUSED."""

    def __init__(self, rng: Random, codec: Codec, *, may_push: bool) -> None:
        at_least = rng.choice([1, 30, 50])
        # h264parse gives every frame one duration, by which a decoder then clips.
        steady = codec.has_base
        video = RawVideo(
            rng, (), at_least=at_least, may_start_late=False, steady=steady, with_durations=True
        )
        coded = CodedVideo(video, codec)
        self.rng = rng
        self.file = write(coded, rng.choice(["bare", "bare", "bare", "mp4", "mov", "faststart"]))
        player = Player.draw(rng, codec, may_push=may_push and not coded.base_delay)
        self.player = replace(player, limits=replace(player.limits, temporal_layer=-1))
        self.is_pushed = bool(player.block_size)
        self.pipeline = self.player.open(self.file)
        self.video, self.coded = video, coded
        self.timeline: Timeline
        self.segment: Segment
        # The frames that are still to come, from the prerolled one on. None if they are unknown.
        self.ahead: list[Frame] | None
        self._has_ended = False

    def start(self) -> None:
        self.pipeline.pause()
        duration = self.video.end
        assert duration is not None
        if not (self.is_pushed and self.file.is_bare):
            check_time("duration", self.pipeline.duration(), duration)
        codec, full = self.coded.codec, self.video.frames[0].height
        self.timeline = Timeline(
            self.coded.frames(self.player.limits),
            [frame.time for frame in self.coded.key_frames()],
            duration,
            self.video.is_variable,
            snaps_to_nearest=self.file.is_bare,
            is_pushed_mp4=self.is_pushed and not self.file.is_bare,
            base_delay=self.coded.base_delay,
            base_height=codec.height(full, Limits(0)) if codec.has_base else None,
        )
        self._enter(Segment(0, duration))

    def restart(self) -> None:
        state = self.rng.choice([Gst.State.READY, Gst.State.NULL])
        # decodebin3 1.22 drops its parsebin in READY, and makes no new one.
        if self.player.kind != "decodebin3":
            self.pipeline.set_state(state)
            self.start()

    def send(self, seek: Seek) -> bool:
        log(f"  {seek}")
        return bool(self.pipeline.bin.send_event(seek.event()))

    def seek(self) -> None:
        seek = self.draw_seek()
        if self.is_pushed and seek.rate < 0:
            require(not self.send(seek), "a pushed file accepts a backward seek")
        else:
            self.seek_to(seek)

    def seek_to(self, seek: Seek) -> None:
        require(self.send(seek), "the seek is refused")
        self._enter(self.timeline.after(self.segment, seek))

    def seek_while_playing(self) -> None:
        """Seeks with a frame on its way into the sink, or after EOS."""
        seek, count = self.draw_seek(), self.rng.randint(1, 20)
        if not self.ahead or (self.is_pushed and seek.rate < 0):
            return
        if count + 1 < sum(not frame.optional for frame in self.ahead):
            self.pipeline.play_and_block(count)
        else:
            check_frames(self.pipeline.finish(), self.ahead)
        self.pipeline.settle()
        require(self.send(seek), "the seek is refused")
        self._enter(self.timeline.after(self.segment, seek))
        self.play()

    def change_rate(self) -> None:
        """A flushing seek that keeps the position."""
        rate = self.rng.choice([0.5, 1, 2])
        segment, shown = self.segment, self._frame_to_keep()
        if not shown or segment.rate < 0:
            return
        seek = Seek(
            rate, ("FLUSH", "ACCURATE"), Position("SET", max(shown.time, segment.start)), KEEP
        )
        # qtdemux would go on from where it has read to, which depends on thread timing.
        kept = replace(seek, start=KEEP)
        require(self.send(kept if self.file.is_bare else seek), "the seek is refused")
        self._enter(self.timeline.after(segment, seek))

    def turn_round(self) -> None:
        """A flushing seek that keeps the position and changes the direction."""
        segment, shown = self.segment, self._frame_to_keep()
        rate = self.rng.choice([1, 2]) * (-1 if segment.rate > 0 else 1)
        if not shown or shown.time <= segment.start + ROUNDING:
            return
        time = shown.time
        ends = (Position("SET", time), KEEP) if rate > 0 else (KEEP, Position("SET", time))
        seek = Seek(rate, ("FLUSH", "ACCURATE"), *ends)
        kept = replace(seek, start=KEEP, stop=KEEP)
        require(self.send(kept if self.file.is_bare else seek), "the seek is refused")
        self.pipeline.settle()
        # The frame being shown may come once more, so the times may start at either of its ends.
        beyond = self.timeline.plays(self.timeline.after(segment, seek))
        beyond = [frame for frame in beyond if frame.number != shown.number]
        again = [replace(shown, optional=True)]
        check_numbers(self.pipeline.finish(), again + beyond)
        self._pause_at_end()
        # The new segment is not known, and no later seek keeps an end of an empty one.
        self.segment = Segment(time, time)

    def change_rate_instantly(self) -> None:
        multiplier = self.rng.choice([0.5, 2])
        # An identity inside playbin3 1.22 refuses these seeks.
        if not self.ahead or self.player.kind == "playbin3":
            return
        seek = Seek(self.segment.rate * multiplier, ("INSTANT_RATE_CHANGE",), KEEP, KEEP)
        require(self.send(seek), "the instant rate change is refused")
        # The event gets past no pad that has had EOS, as one before a queue may have.
        has_queue = self.is_pushed or self.player.kind not in ("by hand", "parsebin")
        if not has_queue and self.segment.rate > 0 and len(self.ahead) > DECODER_DELAY:
            seen = self.pipeline.rate_multipliers[-1:]
            require(seen == [multiplier], f"rate multiplier: {seen}, not {multiplier}")
        self.play()

    def step(self) -> None:
        count = self.rng.choice([1, 1, 2, 7])
        ahead = self.ahead or []
        if len(ahead) <= count or any(frame.optional for frame in ahead[: count + 1]):
            return
        log(f"  step by {count}")
        self.pipeline.sink.send_event(Gst.Event.new_step(Gst.Format.BUFFERS, count, 1, True, False))
        done = Gst.MessageType.STEP_DONE
        require(self.pipeline.wait(done) == done, "no step-done message")
        self.pipeline.settle()
        self.ahead = ahead[count:]
        self._check_preroll()

    def play(self) -> None:
        if self._has_ended:
            return
        shown = self.pipeline.finish()
        if self.ahead is None:
            most = 1 + MOST_BASE_DELAY * bool(self.coded.base_delay)
            require(len(shown) <= most, f"frames: {ranges(shown)} in an empty segment")
        else:
            check_frames(shown, self.ahead)
        self._pause_at_end()

    def _pause_at_end(self) -> None:
        self.pipeline.settle()
        self.pipeline.pause()
        self.ahead, self._has_ended = [], True

    def draw_time(self) -> int:
        """Near the middle of a frame, or on its start if no container rounds that."""
        frames, duration = self.timeline.frames, self.timeline.duration
        time = self.rng.choice(frames).time
        is_round = all(t % (10 * MS) == 0 for t in (duration, *(f.time for f in frames)))
        return time if self.rng.random() < 0.4 and is_round else time + 7 * MS

    def draw_seek(self) -> Seek:
        rng, duration = self.rng, self.timeline.duration
        first, last = sorted([self.draw_time(), self.draw_time()])
        rate = rng.choice([1, 1, 1, 1, 0.5, 2, -1, -1, -2, -4])
        starts = [Position("SET", first)] * 6 + [Position("SET", 0)] * 2
        stops = [Position("SET", last)] * 3 + [OPEN] * 2 + [Position("SET", duration + SECOND)]
        flags = ("FLUSH", *rng.choice(ACCURACIES), *rng.choice(TRICK_MODES))
        if rate < 0 and self.coded.codec.has_base and Gst.version() >= (1, 24):
            flags = tuple(flag for flag in flags if not flag.startswith(("KEY_UNIT", "SNAP")))
        if self.is_pushed:
            return Seek(rate, ("FLUSH", "ACCURATE"), rng.choice(starts), rng.choice(stops))
        starts += [Position("END", first - duration)] * 2
        starts += [rng.choice([Position("END"), Position("SET", duration + SECOND)])]
        stops += [Position("END", last - duration), Position("END")]
        # The end that playing does not start from may be kept.
        (stops if rate > 0 else starts).extend([KEEP] * 3)
        seek = Seek(rate, flags, rng.choice(starts), rng.choice(stops))
        start, stop = self.timeline.bounds(self.segment, seek)
        # GStreamer itself calls a start after the stop critical.
        if stop - start <= ROUNDING or (self.segment.is_empty and KEEP in (seek.start, seek.stop)):
            start_position = Position("SET", first) if seek.start == KEEP else seek.start
            return replace(seek, start=start_position, stop=OPEN)
        return seek

    def _frame_to_keep(self) -> Frame | None:
        """The prerolled frame with its time in the file, if a seek can go on from it."""
        shown = self.pipeline.prerolled
        # In trick mode, a paused sink's position is not that of its frame.
        if self.is_pushed or not self.ahead or not shown or "TRICKMODE" in self.segment.flags:
            return None
        frame, *later = self.timeline.frames[shown.number :]
        return frame if later and later[0].time < self.segment.stop - ROUNDING else None

    def _enter(self, segment: Segment) -> None:
        self.pipeline.settle()
        self.segment = segment
        self._has_ended = False
        self.ahead = None if segment.is_empty else self.timeline.plays(segment)
        self._check_preroll()

    def _check_preroll(self) -> None:
        if self.ahead is None:
            return
        due = next((i for i, frame in enumerate(self.ahead) if not frame.optional), len(self.ahead))
        shown = self.pipeline.prerolled
        candidates = self.ahead[: due + 1]
        if shown and any(frame.number == shown.number for frame in candidates):
            candidates = [frame for frame in candidates if frame.number == shown.number]
        log(f"  prerolled on {ranges([shown] if shown else [])}")
        check_frames([shown] if shown else [], candidates)


def seeks(rng: Random, codec: Codec) -> None:
    viewer = Viewer(rng, codec, may_push=True)
    actions = [viewer.seek] * 6 + [viewer.play] * 3 + [viewer.step] * 2
    actions += [viewer.seek_while_playing, viewer.turn_round]
    actions += [viewer.change_rate, viewer.change_rate_instantly, viewer.restart]
    with viewer.pipeline:
        viewer.start()
        for action in rng.choices(actions, k=rng.randint(2, 8)):
            action()
        viewer.play()


def loops(rng: Random, codec: Codec) -> None:
    """Segment seeks, each followed by a seek that does not flush."""
    viewer = Viewer(rng, codec, may_push=False)
    with viewer.pipeline as pipeline:
        viewer.start()
        rate, count = rng.choice([1, 1, 1, 0.5, 2]), rng.randint(2, 4)
        segments = []
        for index in range(count):
            first, last = sorted([viewer.draw_time(), viewer.draw_time()])
            start = Position("SET", rng.choice([0, first]))
            stop = rng.choice([OPEN, Position("SET", last) if last > first else OPEN])
            flags = ("ACCURATE",) + ("FLUSH",) * (index == 0) + ("SEGMENT",) * (index < count - 1)
            seek = Seek(rate, flags, start, stop)
            segments.append(viewer.timeline.after(viewer.segment, seek))
            if index == 0:
                viewer.seek_to(seek)
                pipeline.set_state(Gst.State.PLAYING)
            else:
                done = Gst.MessageType.SEGMENT_DONE
                require(pipeline.wait(done) == done, "no segment-done message")
                require(viewer.send(seek), "the seek is refused")
        check_passes(pipeline.finish(), viewer.timeline, segments)


def check_passes(shown: list[Frame], timeline: Timeline, segments: list[Segment]) -> None:
    """Each pass starts between the last frame of the pass before and that frame's end."""
    log(f"  shown: {ranges(shown)}")
    earliest = latest = 0
    for segment in segments:
        expected = timeline.plays(segment)
        count = 0
        for frame in expected:
            count += not frame.optional or [f.number for f in shown[count:]][:1] == [frame.number]
        played, shown = shown[:count], shown[count:]
        base = check_frames_from_any_start(played, expected) if expected else earliest
        require(
            earliest - ROUNDING <= base <= latest + ROUNDING,
            f"start of a pass: {ms(base)}, not within {ms(earliest)} to {ms(latest)}",
        )
        earliest = played[-1].time if played else base
        latest = base + segment.running_duration
    require(not shown, f"frames: {ranges(shown)} after the last pass")
