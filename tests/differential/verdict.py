"""Frames as expected and as shown, and the comparisons that fail a seed."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from bindings import MS

# More than a tick of any MP4 timescale in use, and far less than a frame.
ROUNDING = MS
# In the folder of a seed's process, where it outlasts a crash.
MISMATCH_FILE = "mismatches"


class Mismatch(Exception):
    """A result differs from the model."""


@contextmanager
def going_on() -> Iterator[None]:
    """A mismatch in here fails the seed, but lets later checks run too."""
    try:
        yield
    except Mismatch as mismatch:
        with Path(MISMATCH_FILE).open("a") as file:
            print(mismatch, file=file)


@dataclass(frozen=True)
class Frame:
    """`time` is a running time. An expected frame that is `optional` may be absent, and one with a
    `fallback_height` may be shown at that."""

    number: int
    time: int
    height: int
    optional: bool = False
    fallback_height: int | None = None


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Mismatch(otherwise)


def ms(time: int | None) -> str:
    return "none" if time is None else f"{time / MS:g} ms"


def shifted(frames: Iterable[Frame], by: int) -> list[Frame]:
    return [replace(frame, time=frame.time + by) for frame in frames]


def ranges(frames: Iterable[Frame]) -> str:
    """Frame numbers in short, such as `0..9 12 20..15`."""
    runs: list[list[int]] = []
    for number in (frame.number for frame in frames):
        run = runs[-1] if runs else []
        if run and abs(number - run[-1]) == 1 and number not in run and min(number, run[-1]) >= 0:
            run.append(number)
        else:
            runs.append([number])
    return " ".join(f"{r[0]}..{r[-1]}" if r[1:] else str(r[0]) for r in runs) or "none"


def check_time(what: str, got: int | None, expected: int) -> None:
    is_close = got is not None and abs(got - expected) <= ROUNDING
    require(is_close, f"{what}: {ms(got)}, not {ms(expected)}")


def check_numbers(shown: Sequence[Frame], expected: Sequence[Frame]) -> list[Frame]:
    """Returns the expected frames without the optional ones that are absent."""
    numbers = [frame.number for frame in shown]
    due = [frame for frame in expected if not frame.optional or frame.number in numbers]
    require(numbers == [f.number for f in due], f"frames: {ranges(shown)}, not {ranges(due)}")
    return due


def check_frames(shown: Sequence[Frame], expected: Sequence[Frame]) -> None:
    for got, due in zip(shown, check_numbers(shown, expected)):
        check_time(f"running time of frame {got.number}", got.time, due.time)
        require(
            got.height in (due.height, due.fallback_height),
            f"height of frame {got.number}: {got.height}, not {due.height}",
        )


def check_frames_from_any_start(shown: Sequence[Frame], expected: Sequence[Frame]) -> int:
    """Allows all running times to be off by one amount, which it returns."""
    due = check_numbers(shown, expected)
    offset = shown[0].time - due[0].time if shown else 0
    check_frames(shown, shifted(due, offset))
    return offset
