"""Describes a set of renditions to players: a DASH manifest, and HLS playlists (RFC 8216)."""

import math
from dataclasses import dataclass
from fractions import Fraction
from xml.etree import ElementTree

from fragments import Description


@dataclass
class Segment:
    """Times are in seconds."""

    start: Fraction
    duration: Fraction = Fraction(0)
    samples: int = 0
    size: int = 0


def bitrate(segments: list[Segment]) -> int:
    duration = sum(segment.duration for segment in segments)
    return math.ceil(8 * sum(segment.size for segment in segments) / duration)


@dataclass
class Rendition:
    """The folder `name`, with init.mp4 and the segments 1.m4s, 2.m4s and so on."""

    name: str
    tracks: list[Description]
    segments: list[Segment]
    frame_rate: Fraction

    @property
    def track(self) -> Description:
        return self.tracks[0]

    def end(self) -> Fraction:
        return self.segments[-1].start + self.segments[-1].duration

    def longest_segment(self) -> float:
        return float(max(segment.duration for segment in self.segments))

    def peak_bitrate(self) -> int:
        return max(bitrate([segment]) for segment in self.segments)

    def mean_bitrate(self) -> int:
        return bitrate(self.segments)


def add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    given = {name: str(value) for name, value in attributes.items() if value is not None}
    return ElementTree.SubElement(parent, tag, given)


def add_representation(adaptation_set: ElementTree.Element, rendition: Rendition) -> None:
    track, name = rendition.track, rendition.name
    element = add(adaptation_set, "Representation", id=name, codecs=track.codec)
    element.set("bandwidth", str(rendition.peak_bitrate()))
    if track.is_video:
        element.set("width", str(track.width))
        element.set("height", str(track.height))
        element.set("sar", "{}:{}".format(*track.pixel_aspect.as_integer_ratio()))
        element.set("frameRate", str(rendition.frame_rate))
    else:
        element.set("audioSamplingRate", str(track.timescale))
    files = {"initialization": f"{name}/init.mp4", "media": f"{name}/$Number$.m4s"}
    template = add(element, "SegmentTemplate", timescale=track.timescale, startNumber=1, **files)
    timeline = add(template, "SegmentTimeline")
    for segment in rendition.segments:
        add(timeline, "S", t=segment.start * track.timescale, d=segment.duration * track.timescale)


def dash_manifest(videos: list[Rendition], sounds: list[Rendition]) -> str:
    end = max(rendition.end() for rendition in videos + sounds)
    root = ElementTree.Element(
        "MPD",
        xmlns="urn:mpeg:dash:schema:mpd:2011",
        profiles="urn:mpeg:dash:profile:isoff-live:2011",
        type="static",
        mediaPresentationDuration=f"PT{math.ceil(end * 1000) / 1000:.3f}S",
        # With a whole segment buffered, its peak bitrate is all that a rendition needs.
        minBufferTime=f"PT{math.ceil(max(r.longest_segment() for r in videos + sounds))}S",
    )
    period = add(root, "Period", start="PT0S")
    for renditions in [videos, *([sound] for sound in sounds)]:
        track = renditions[0].track
        kind = "video" if track.is_video else "audio"
        adaptation_set = add(period, "AdaptationSet", contentType=kind, lang=track.language)
        adaptation_set.attrib |= {"mimeType": f"{kind}/mp4", "segmentAlignment": "true"}
        for rendition in renditions:
            add_representation(adaptation_set, rendition)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n"


def media_playlist(rendition: Rendition) -> str:
    lines = ["#EXTM3U", "#EXT-X-VERSION:6", "#EXT-X-PLAYLIST-TYPE:VOD"]
    lines += [f"#EXT-X-TARGETDURATION:{math.ceil(rendition.longest_segment())}"]
    lines += ['#EXT-X-MAP:URI="init.mp4"']
    for index, segment in enumerate(rendition.segments, 1):
        lines += [f"#EXTINF:{float(segment.duration):.6f},", f"{index}.m4s"]
    return "\n".join([*lines, "#EXT-X-ENDLIST", ""])


def master_playlist(variants: list[Rendition]) -> str:
    lines = ["#EXTM3U", "#EXT-X-VERSION:6", "#EXT-X-INDEPENDENT-SEGMENTS"]
    for variant in variants:
        # hlsdemux2 in GStreamer 1.22 fails on a list in which it knows no codec.
        codecs = ",".join(track.codec for track in variant.tracks)
        codecs = f'CODECS="{codecs}",' if len(variant.tracks) > 1 or variant.track.is_h264 else ""
        lines.append(
            f"#EXT-X-STREAM-INF:BANDWIDTH={variant.peak_bitrate()},"
            f"AVERAGE-BANDWIDTH={variant.mean_bitrate()},{codecs}"
            f"RESOLUTION={variant.track.width}x{variant.track.height},"
            f"FRAME-RATE={float(variant.frame_rate):.3f}"
        )
        lines.append(f"{variant.name}/playlist.m3u8")
    return "\n".join([*lines, ""])
