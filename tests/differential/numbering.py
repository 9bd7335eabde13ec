"""Draws a number into a raw picture, and reads it back at any size."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from random import Random

from bindings import Gst, GstVideo

UNREADABLE = -1
# One cell for each bit. A fourth row holds fixed noise, so that few frames look like scene cuts.
COLUMNS, ROWS = 4, 3
DARK, LIGHT, MARGIN = 64, 192, 48
CHROMA_PER_LUMA = {"I420": 0.5, "NV12": 0.5, "Y42B": 1, "Y444": 2, "I420_10LE": 0.5}


@dataclass(frozen=True)
class RawFormat:
    """Width and height are multiples of 8, so rows have no padding."""

    name: str
    width: int
    height: int
    rate: Fraction

    def __str__(self) -> str:
        return (
            f"video/x-raw,format={self.name},width={self.width},height={self.height},"
            f"framerate={self.rate.numerator}/{self.rate.denominator},"
            "pixel-aspect-ratio=1/1,interlace-mode=progressive"
        )


def samples(raw: RawFormat, level: int, count: int) -> bytes:
    return ((level * 4).to_bytes(2, "little") if "10" in raw.name else bytes([level])) * count


@cache
def background(raw: RawFormat) -> bytes:
    rng = Random(0)
    area = raw.width * raw.height
    noise = (samples(raw, rng.randrange(32, 224), 2) for _ in range(area // (ROWS + 1) // 2))
    return b"".join(noise) + samples(raw, 128, int(area * CHROMA_PER_LUMA[raw.name]))


def draw(number: int, raw: RawFormat) -> bytes:
    gray_code = number ^ number >> 1
    levels = [LIGHT if gray_code >> bit & 1 else DARK for bit in range(COLUMNS * ROWS)]
    cells = [samples(raw, level, raw.width // COLUMNS) for level in levels]
    lines = (b"".join(cells[row * COLUMNS : (row + 1) * COLUMNS]) for row in range(ROWS))
    return b"".join(line * (raw.height // (ROWS + 1)) for line in lines) + background(raw)


class NumberReader:
    """Reads pictures of the given caps."""

    def __init__(self, caps: Gst.Caps) -> None:
        info = GstVideo.VideoInfo.new_from_caps(caps)
        self.height: int = info.height
        self._is_deep = info.finfo.bits > 8
        self._stride: int = info.stride[0]
        self._centres = [
            (
                (2 * column + 1) * info.width // (2 * COLUMNS),
                (2 * row + 1) * info.height // (2 * (ROWS + 1)),
            )
            for row in range(ROWS)
            for column in range(COLUMNS)
        ]

    def read(self, buffer: Gst.Buffer) -> int:
        meta = GstVideo.buffer_get_video_meta(buffer)
        offset, stride = (meta.offset[0], meta.stride[0]) if meta else (0, self._stride)
        data = buffer.extract_dup(offset, stride * self.height)
        number = bit = 0
        for x, y in reversed(self._centres):
            at = y * stride + (x << self._is_deep)
            level = (data[at] | data[at + 1] << 8) >> 2 if self._is_deep else data[at]
            if min(abs(level - DARK), abs(level - LIGHT)) > MARGIN:
                return UNREADABLE
            bit ^= level > (DARK + LIGHT) // 2
            number = number << 1 | bit
        return number
