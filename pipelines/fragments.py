"""Reads and joins fragmented MP4 files of one track, as mp4mux writes them (ISO/IEC 14496-12)."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

# The bytes of a sample entry that come before its own boxes.
VIDEO_ENTRY_BYTES, AUDIO_ENTRY_BYTES = 78, 28
NOT_A_SYNC_SAMPLE = 1 << 16


def read_boxes(file: BinaryIO) -> Iterator[tuple[bytes, bytearray]]:
    """Each top-level box, whole, with its type."""
    while header := file.read(8):
        size, kind = struct.unpack(">I4s", header)
        if size == 1:
            header += file.read(8)
            size = int.from_bytes(header[8:], "big")
        yield kind, bytearray(header + file.read(size - len(header)))


def child(boxes: memoryview, kind: bytes) -> memoryview | None:
    """The content of the first of `boxes` that has this type."""
    while len(boxes) >= 8 and (size := number(boxes, 0, 4)) >= 8:
        if boxes[4:8] == kind:
            return boxes[8:size]
        boxes = boxes[size:]
    return None


def find(boxes: bytearray | memoryview, path: str) -> memoryview:
    content = memoryview(boxes)
    for kind in path.split("/"):
        if (found := child(content, kind.encode())) is None:
            raise ValueError(f"the muxer wrote no {path}")
        content = found
    return content


def number(content: memoryview, offset: int, size: int) -> int:
    return int.from_bytes(content[offset : offset + size], "big")


def box(kind: bytes, *content: bytes | memoryview) -> bytes:
    body = b"".join(content)
    return struct.pack(">I4s", 8 + len(body), kind) + body


class Description:
    """What the `moov` box says of the track."""

    def __init__(self, moov: bytearray) -> None:
        media = find(moov, "moov/trak/mdia")
        header = find(media, "mdhd")
        self.timescale = number(header, 20 if header[0] else 12, 4)
        letters = number(header, 32 if header[0] else 20, 2)
        language = "".join(chr(0x60 + (letters >> shift & 31)) for shift in (10, 5, 0))
        self.language = language if language.isalpha() and language != "und" else None

        entries = find(media, "minf/stbl/stsd")[8:]
        self.codec, entry = bytes(entries[4:8]).decode(), entries[8:]
        self.is_video = bytes(find(media, "hdlr")[8:12]) == b"vide"
        self.is_h264 = self.codec in ("avc1", "avc3")
        if self.is_h264:
            # The profile, its constraints and the level (RFC 6381).
            self.codec += "." + find(entry[VIDEO_ENTRY_BYTES:], "avcC")[1:4].hex()
        if self.is_video:
            self.width, self.height = number(entry, 24, 2), number(entry, 26, 2)
            aspect = child(entry[VIDEO_ENTRY_BYTES:], b"pasp")
            self.pixel_aspect = Fraction(*struct.unpack(">II", aspect)) if aspect else Fraction(1)
        elif self.codec == "mp4a":
            self.codec += object_type(find(entry[AUDIO_ENTRY_BYTES:], "esds"))
        else:
            self.codec = self.codec.lower()

    def resize(self, width: int, height: int) -> None:
        """Describes a layer of this size, which fills the same screen as the track's own."""
        self.pixel_aspect *= Fraction(self.width * height, self.height * width)
        self.width, self.height = width, height


def object_type(esds: memoryview) -> str:
    """What follows "mp4a" in a codec's name (RFC 6381)."""

    def enter(descriptor: memoryview) -> memoryview:
        last_length_byte = next(i for i in range(1, 5) if descriptor[i] < 0x80)
        return descriptor[last_length_byte + 1 :]

    config = enter(enter(esds[4:])[3:])
    return f".40.{enter(config[13:])[0] >> 3}" if config[0] == 0x40 else f".{config[0]:02X}"


@dataclass
class Fragment:
    """A `moof` box and its `mdat`. Times are in seconds."""

    moof: bytearray
    mdat: bytearray
    start: Fraction
    end: Fraction
    samples: int
    is_key: bool
    first_offset: Fraction  # The first sample's composition offset.

    def to_bytes(self, sequence_number: int) -> bytes:
        find(self.moof, "moof/mfhd")[4:8] = sequence_number.to_bytes(4, "big")
        return bytes(self.moof + self.mdat)


class TrackFile:
    """The muxer starts every track at 0, so this adds `start` to its times."""

    def __init__(self, path: Path, start: float) -> None:
        self.path = path
        with path.open("rb") as file:
            boxes = (data for kind, data in read_boxes(file) if kind in (b"ftyp", b"moov"))
            self.file_type, self.moov = next(boxes), next(boxes)
        self.description = Description(self.moov)
        self.delay = round(start * self.description.timescale)
        # With B-frames, the muxer starts decoding at 0, and shows the first frame this much later.
        self.lead = Fraction(0)
        self.lead = next(self.fragments(1)).first_offset

    @property
    def start(self) -> Fraction:
        return Fraction(self.delay, self.description.timescale) + self.lead

    def postpone(self, seconds: Fraction) -> None:
        self.delay += round(seconds * self.description.timescale)

    def fragments(self, track_id: int) -> Iterator[Fragment]:
        with self.path.open("rb") as file:
            boxes = (data for kind, data in read_boxes(file) if kind in (b"moof", b"mdat"))
            for moof in boxes:
                yield self.parse(moof, next(boxes), track_id)

    def parse(self, moof: bytearray, mdat: bytearray, track_id: int) -> Fragment:
        header, run = find(moof, "moof/traf/tfhd"), find(moof, "moof/traf/trun")
        header[4:8] = track_id.to_bytes(4, "big")
        field = find(moof, "moof/traf/tfdt")[4:]
        time = number(field, 0, len(field)) + self.delay
        field[:] = time.to_bytes(len(field), "big")

        # Which fields are present, and so where each lies, follows from the bits of the flags.
        flags, samples = number(run, 1, 3), number(run, 4, 4)
        table, step = 8 + 4 * (flags & 0x5).bit_count(), 4 * (flags & 0xF00).bit_count()
        defaults = 8 + 8 * (header[3] & 1) + 2 * (header[3] & 2)
        if flags & 0x100:
            duration = sum(number(run, table + step * index, 4) for index in range(samples))
        else:
            duration = samples * number(header, defaults, 4)
        if flags & 0x4:
            first_flags = number(run, table - 4, 4)
        elif flags & 0x400:
            first_flags = number(run, table + 4 * (flags & 0x300).bit_count(), 4)
        else:
            first_flags = number(header, defaults + 4 * (header[3] & 0x18).bit_count(), 4)

        offset = number(run, table + step - 4, 4) if flags & 0x800 else 0
        tick = Fraction(1, self.description.timescale)
        is_key = not first_flags & NOT_A_SYNC_SAMPLE
        start = time * tick + self.lead
        return Fragment(moof, mdat, start, start + duration * tick, samples, is_key, offset * tick)


def initialization_segment(files: list[TrackFile]) -> bytes:
    """Declares the tracks of all the files, with ids from 1 up."""
    tracks, defaults = [], []
    for track_id, file in enumerate(files, 1):
        moov = bytearray(file.moov)
        header, extends = find(moov, "moov/trak/tkhd"), find(moov, "moov/mvex/trex")
        place = 20 if header[0] else 12
        header[place : place + 4] = extends[4:8] = track_id.to_bytes(4, "big")
        tracks.append(box(b"trak", find(moov, "moov/trak")))
        defaults.append(box(b"trex", extends))
    next_id = (len(files) + 1).to_bytes(4, "big")
    movie = box(b"mvhd", find(files[0].moov, "moov/mvhd")[:-4], next_id)
    return bytes(files[0].file_type) + box(b"moov", movie, *tracks, box(b"mvex", *defaults))
