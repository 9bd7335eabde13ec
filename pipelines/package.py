#!/usr/bin/python3 -B
"""Usage: package.py FOLDER NAME=START[,WIDTHxHEIGHT]...

The second half of publish.sh. Cuts each FOLDER/NAME.mp4, a fragmented track that starts at START
seconds, into segments in FOLDER/NAME, and writes the manifests. The videos come first. One with an
H.264 base has the size of its top layer too.
FFmpeg's and GStreamer's own packagers take only the codecs that they know.
"""

import heapq
import itertools
import signal
import sys
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import manifests
from fragments import Fragment, TrackFile, initialization_segment
from manifests import Rendition, Segment

# A segment ends at the first key frame after this many seconds, which suits a GOP of about 2 s.
# Shorter ones, as between scene cuts, would have high peak rates.
LEAST_SEGMENT_SECONDS = 1.5
# Beyond this, players start and adapt slowly.
LONG_SEGMENT_SECONDS = 6


def plan_segments(file: TrackFile) -> list[Segment]:
    segments: list[Segment] = []
    for fragment in file.fragments(1):
        if not segments or (fragment.is_key and segments[-1].duration >= LEAST_SEGMENT_SECONDS):
            segments.append(Segment(fragment.start))
        segments[-1].duration = fragment.end - segments[-1].start
        segments[-1].samples += fragment.samples
    if len(segments) > 1 and segments[-1].duration < LEAST_SEGMENT_SECONDS:
        rest = segments.pop()
        segments[-1].duration += rest.duration
        segments[-1].samples += rest.samples
    return segments


def interleave(files: list[TrackFile]) -> Iterator[tuple[Fraction, Fragment]]:
    """Each fragment with the time that it is filed under. Sound goes by its end, so that a segment
    has all the sound for its first frame. Its first fragment goes into the first segment in any
    case, as a player waits for every track."""
    tracks = [((fragment.start, fragment) for fragment in files[0].fragments(1))]
    for track_id, file in enumerate(files[1:], 2):
        first, numbered = min(file.start, files[0].start), enumerate(file.fragments(track_id))
        tracks.append((sound.end if index else first, sound) for index, sound in numbered)
    return heapq.merge(*tracks, key=lambda pair: pair[0])


def frame_rate(segments: list[Segment]) -> Fraction:
    """That of the fastest segment, unless only rounding sets it apart from the mean."""
    mean = sum(part.samples for part in segments) / Fraction(
        sum(part.duration for part in segments)
    )
    most = max(part.samples / part.duration for part in segments)
    return (most if most > 1.01 * mean else mean).limit_denominator(1001)


def write_rendition(folder: Path, files: list[TrackFile]) -> Rendition:
    """The first of the files decides where segments begin."""
    folder.mkdir()
    (folder / "init.mp4").write_bytes(initialization_segment(files))
    segments, index, numbers = plan_segments(files[0]), 0, itertools.count(1)
    rate, first, last = frame_rate(segments), segments[0], segments[-1]
    # Players seek wrongly unless the segments cover all time from 0 to the end of every track.
    first.start, first.duration = Fraction(0), first.start + first.duration
    for time, fragment in interleave(files):
        while index + 1 < len(segments) and time >= segments[index + 1].start:
            index += 1
        with (folder / f"{index + 1}.m4s").open("ab") as output:
            segments[index].size += output.write(fragment.to_bytes(next(numbers)))
        last.duration = max(last.duration, fragment.end - last.start)
    return Rendition(folder.name, [file.description for file in files], segments, rate)


def package(folder: Path, files: list[TrackFile]) -> list[Rendition]:
    renditions = [write_rendition(file.path.with_suffix(""), [file]) for file in files]
    variants = videos = [rendition for rendition in renditions if rendition.track.is_video]
    sounds = renditions[len(videos) :]
    (folder / "manifest.mpd").write_text(manifests.dash_manifest(videos, sounds))

    if sounds:
        # playbin's HLS demuxer stalls at a switch if the sound has a playlist of its own, and
        # playbin3's refuses a second sound track in one segment.
        variants = [
            write_rendition(folder / f"{file.path.stem}-with-sound", [file, files[len(videos)]])
            for file in files[: len(videos)]
        ]
    for variant in variants:
        (folder / variant.name / "playlist.m3u8").write_text(manifests.media_playlist(variant))
    (folder / "master.m3u8").write_text(manifests.master_playlist(variants))
    if videos[0].track.is_h264:
        (folder / "base.mpd").write_text(manifests.dash_manifest(videos[:1], sounds))
        (folder / "base.m3u8").write_text(manifests.master_playlist(variants[:1]))
    for file in files:
        file.path.unlink()
    return renditions


def open_track(folder: Path, argument: str) -> TrackFile:
    name, _, rest = argument.partition("=")
    start, _, size = rest.partition(",")
    file = TrackFile(folder / f"{name}.mp4", float(start))
    if size:
        file.description.resize(*map(int, size.split("x")))
    return file


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    folder = Path(sys.argv[1])
    try:
        files = [open_track(folder, argument) for argument in sys.argv[2:]]
        # The sound waits for video with B-frames. GStreamer 1.22's players would ignore an edit
        # list, and give uneven times for negative composition offsets.
        for file in files:
            if not file.description.is_video:
                file.postpone(files[0].lead)
        renditions = package(folder, files)
    except OSError as error:
        sys.exit(f"ERROR: {error.strerror}")

    for rendition in renditions:
        track = rendition.track
        kind = f"{track.width}x{track.height}" if track.is_video else track.codec
        mean, peak = rendition.mean_bitrate() / 1000, rendition.peak_bitrate() / 1000
        print(f"{rendition.name:9}{kind:>11}{mean:8.0f} kbit/s, peak {peak:.0f}")
    if sum(not rendition.track.is_video for rendition in renditions) > 1:
        print("HLS has only the first sound track. DASH has them all.", file=sys.stderr)
    if (longest := renditions[0].longest_segment()) > LONG_SEGMENT_SECONDS:
        advice = "To adapt sooner, encode with key-int-max set to the frames in 2 s."
        print(f"Segments last up to {longest:.0f} s. {advice}", file=sys.stderr)


if __name__ == "__main__":
    main()
