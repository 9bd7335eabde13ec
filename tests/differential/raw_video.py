"""Generates the encoder's input, and models the frames and running times that it stands for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from random import Random

from bindings import MS, SECOND
from driver import Pipeline, log
from feeder import Feeder
from numbering import CHROMA_PER_LUMA, RawFormat
from verdict import Frame, ms

Step = Callable[[Feeder], None]

SIZES = [(64, 64), (96, 64), (80, 96), (128, 80)]
RATES = [Fraction(n) for n in (25, 25, 25, 50, 10, 30)] + [
    Fraction(30000, 1001),
    Fraction(24000, 1001),
]
# The encoder takes a longer step back in running time for a restart.
LONGEST_JITTER = 250 * MS

# What may come between two runs of frames. After a seamless one, the next frame follows at once.
SEAMLESS = ("concat", "input-selector", "valve", "segment", "caps", "restart", "untimed")
TRANSITIONS = (*SEAMLESS, "gap", "hole", "jitter")
SWITCHES = {"concat": "concat", "input-selector": "input-selector sync-streams=false"}


class RawVideo:
    """Runs of numbered frames, with some of `transitions` between them.

    `frames` is the model. `end` is when the last frame ends, if the input tells.
    """

    def __init__(
        self,
        rng: Random,
        transitions: Sequence[str] = TRANSITIONS,
        *,
        at_least: int = 1,
        may_start_late: bool = True,
        steady: bool = False,
        with_durations: bool = False,
        longest_gap: int = 3 * SECOND,
        without: Sequence[str] = (),
    ) -> None:
        self.frames: list[Frame] = []
        self._rng = rng
        self._longest_gap = longest_gap
        self._steps: list[Step] = []
        self._step_of_frame: list[int] = []
        self._inputs = 1
        self._number = 0
        # The next frame's PTS, and what turns a PTS into the input's and the model's running time.
        self._pts = self._to_running_time = self._restart_offset = 0
        self._pad_offset = 0
        self._end = self._run_length = 0

        self.is_variable = rng.random() < 0.25 and not steady
        states_rate = steady or rng.random() < (0.3 if self.is_variable else 0.9)
        self._pace = rng.choice(RATES)
        name = rng.choice(["I420"] * 6 + list(CHROMA_PER_LUMA))
        self._raw = RawFormat(name, *rng.choice(SIZES), self._pace * states_rate)
        count = rng.choice([0, 0, 1, 1, 2, 3]) if transitions else 0
        chosen = [rng.choice(transitions) for _ in range(count)]
        chosen = [kind for kind in chosen if kind not in without]
        entry = next((kind for kind in chosen if kind in (*SWITCHES, "valve")), "identity")
        # There is one entry. concat also goes by the highest PTS, so its inputs must be plain.
        replaced = [*SWITCHES, "valve"] + ["segment", "restart", "untimed"] * (entry == "concat")
        chosen = [entry if kind in replaced else kind for kind in chosen]
        self.entry = f"{SWITCHES.get(entry, entry)} name=in"
        # These go by the end of the last frame, so the input has to state it.
        needs_durations = {"concat", "restart", "untimed"}.intersection(chosen)
        self.has_durations = with_durations or bool(needs_durations) or rng.random() < 0.8

        self._start_stream(0)
        self._segment(rng.choice([0, 0, 0, 3600 * SECOND]), 0)
        if may_start_late and rng.random() < 0.25:
            kind = "hole" if "hole" in transitions and rng.random() < 0.4 else "gap"
            self._skip(rng.choice([40, 500, 2000]) * MS, kind)
        self._run(max(at_least, self._length()))
        for kind in chosen:
            self._transition(kind)
            self._run(self._length())
        self.first_format = name
        self.transitions = chosen
        self.is_regular = not chosen and not self.is_variable
        knows_end = self.has_durations or (self._raw.rate and not self.is_variable)
        self.end = self._end if knows_end else None

    def before(self, index: int, step: Step) -> None:
        """Adds a step just before `frames[index]` goes in."""
        at = self._step_of_frame[index]
        picture = self._steps[at]

        def both(feeder: Feeder) -> None:
            log(f"  before frame {self.frames[index].number}:")
            step(feeder)
            picture(feeder)

        self._steps[at] = both

    def feed(self, pipeline: Pipeline, *, mends_times: bool) -> list[Frame]:
        """Plays the pipeline to its end, and returns the frames that it showed.

        With `mends_times`, frames that step back or have no time go in with the model's times.
        """
        # The sound ends early, so that the video decides a file's duration.
        feeder = Feeder(pipeline, self._inputs, self.frames[-1].time - 100 * MS, mends_times)
        for step in self._steps:
            step(feeder)
        feeder.end_stream()
        return pipeline.finish()

    def _length(self) -> int:
        return self._rng.choice([1, 2, *(self._rng.randint(3, 45) for _ in range(8))])

    def _note(self, line: str) -> None:
        self._steps.append(lambda _: log(f"  {line}"))

    def _start_stream(self, index: int) -> None:
        raw = self._raw
        self._steps += [lambda f: f.start_stream(index), lambda f: f.caps(raw)]

    def _segment(self, start: int, base: int, *, base_is_sent: bool = True) -> None:
        """`base` is the running time behind the entry, which for a valve has a pad offset."""
        sent = base - self._pad_offset if base_is_sent else 0
        self._steps.append(lambda f: f.segment(start, sent))
        self._pts, self._to_running_time = start, base - start

    def _transition(self, kind: str) -> None:
        rng = self._rng
        now = self._pts + self._to_running_time
        if kind in SWITCHES:
            if kind == "concat":
                self._steps.append(Feeder.end_stream)
            self._start_stream(self._inputs)
            self._inputs += 1
            self._segment(0, now, base_is_sent=kind != "concat")
        elif kind == "valve":
            self._pause()
        elif kind == "segment":
            self._segment(rng.choice([0, 7 * SECOND]), now)
        elif kind == "caps":
            self._change_caps()
        elif kind == "restart" and now > LONGEST_JITTER + 200 * MS:
            self._segment(0, 0)
        elif kind == "untimed" and self._raw.rate and not self.is_variable:
            self._note(f"frame {self._number} has no time")
            self._picture(is_timed=False)
        elif kind == "jitter":
            self._jitter()
        elif kind in ("gap", "hole"):
            longer = [700 * MS, self._longest_gap] if kind == "gap" else [30 * MS]
            self._skip(rng.choice([100 * MS, *longer]), kind)

    def _pause(self) -> None:
        dropped = self._rng.randint(1, 30)
        number, pts, duration = self._number, self._pts, 40 * MS
        self._number += dropped
        self._pts += dropped * duration
        self._to_running_time -= dropped * duration
        offset = self._pad_offset = self._pad_offset - dropped * duration
        self._steps += [
            Feeder.close_valve,
            lambda f: f.picture(number, pts, dropped * duration),
            lambda f: f.open_valve(offset),
        ]

    def _change_caps(self) -> None:
        rng = self._rng
        (width, height), pace = rng.choice(SIZES), rng.choice(RATES)
        choices = [
            replace(self._raw, width=width, height=height),
            replace(self._raw, name=rng.choice(list(CHROMA_PER_LUMA))),
            replace(self._raw, rate=pace),
        ]
        raw = self._raw = rng.choice(choices)
        self._pace = raw.rate or self._pace
        self._steps.append(lambda f: f.caps(raw))

    def _jitter(self) -> None:
        """One frame comes with a time before that of the last, and gets the last one's."""
        last = self.frames[-1]
        pts = last.time - self._restart_offset - self._to_running_time - 10 * MS
        if self._run_length > 1:
            self._note(f"frame {self._number} steps back to PTS {ms(pts)}")
            self._add(last.time, pts, self._end - last.time)

    def _skip(self, duration: int, kind: str) -> None:
        self._note(f"{kind} of {ms(duration)} at PTS {ms(self._pts)}")
        # A demuxer reports a long gap in pieces, as its other tracks go on.
        for start in range(0, duration if kind == "gap" else 0, 100 * MS):
            self._gap(self._pts + start, min(100 * MS, duration - start))
        self._pts += duration

    def _gap(self, pts: int, duration: int) -> None:
        time = pts + self._to_running_time + self._restart_offset
        self._steps += [lambda f: f.gap(pts, duration), lambda f: f.sound_until(time)]

    def _run(self, count: int) -> None:
        pace = "a variable rate" if self.is_variable else f"{self._pace} a second"
        self._note(
            f"frames {self._number}..{self._number + count - 1} from PTS {ms(self._pts)} at {pace}"
            + ("" if self.has_durations else ", without durations")
        )
        self._run_length = count
        for _ in range(count):
            self._picture()

    def _picture(self, *, is_timed: bool = True) -> None:
        if self.is_variable:
            duration = self._rng.choice([10, 20, 30, 40, 40, 70, 150]) * MS
        else:
            start, end = (int((self._number + n) * SECOND / self._pace) for n in (0, 1))
            duration = end - start
        # The offset of a restart lasts until the input's own time passes the last frame's.
        if self.frames and self._pts + self._to_running_time > self.frames[-1].time:
            self._restart_offset = 0
        time = self._pts + self._to_running_time + self._restart_offset
        if self.frames and time < self.frames[-1].time - LONGEST_JITTER:
            self._restart_offset += self._end - time
            time = self._end
        self._add(time, self._pts if is_timed else None, duration)
        self._pts += duration

    def _add(self, time: int, pts: int | None, duration: int) -> None:
        # GstVideoEncoder clips away a frame that has a duration and no time.
        number, stated = self._number, duration if self.has_durations and pts is not None else None
        self.frames.append(Frame(number, time, self._raw.height))
        self._step_of_frame.append(len(self._steps))
        mended = time - self._to_running_time
        self._steps += [
            lambda f: f.picture(number, mended if f.mends_times else pts, stated),
            lambda f: f.sound_until(time),
        ]
        self._number += 1
        self._end = time + duration
