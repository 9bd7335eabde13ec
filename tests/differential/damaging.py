"""The scenario that cuts or damages a file inside one frame, and plays it."""

from dataclasses import replace
from pathlib import Path
from random import Random

from bindings import Gst
from coded import CodedVideo
from containers import Player, write
from driver import log
from raw_video import RawVideo
from settings import Codec, Limits
from verdict import ROUNDING, check_frames, require


def damage(rng: Random, codec: Codec) -> None:
    coded = CodedVideo(RawVideo(rng, (), at_least=10, may_start_late=False), codec)
    kind = rng.choice(["bare", "bare", "faststart"])
    file = write(coded, "faststart" if codec.is_h264 else kind)
    is_cut = rng.random() < 0.5
    player = replace(Player.draw(rng, codec, may_push=not coded.base_delay), limits=Limits())

    data = bytearray(Path(file.name).read_bytes())
    index = rng.randrange(1, len(coded.units))
    whole = coded.units[:index]
    offset = (0 if file.is_bare else data.index(b"mdat") + 4) + sum(unit.size for unit in whole)
    offset += 1 + int(rng.random() * (coded.units[index].size - 1))
    log(f"{'cut' if is_cut else 'bits flipped'} at byte {offset}, in coded frame {index}")
    if is_cut:
        del data[offset:]
    else:
        data[offset] ^= rng.randint(1, 255)
    Path(file.name).write_bytes(data)

    with player.open(file, is_sound=False) as pipeline:
        pipeline.set_state(Gst.State.PLAYING)
        has_failed = pipeline.wait() == Gst.MessageType.ERROR
        shown = list(pipeline.shown)
        notices = list(pipeline.notices)
    pictures = [(frame.number, frame.height) for frame in shown]

    # An error overtakes the frames in a queue, and those that a decoder holds.
    is_drained = not has_failed or (file.is_bare and player.kind in ("by hand", "parsebin"))
    due = {unit.pts for unit in whole} if is_drained else set()
    expected = [replace(frame, optional=frame.time not in due) for frame in coded.video.frames]
    # H.264 has no checksums, and shows what it can conceal.
    shown = [
        frame
        for frame in shown
        if any(abs(frame.time - time) <= ROUNDING for time in due)
        or not codec.may_conceal(frame, expected[0].height)
    ]
    # A lower layer may stand in for a damaged one.
    check_frames([replace(frame, height=expected[0].height) for frame in shown], expected)
    if file.is_bare:
        require(has_failed, "no error for a damaged file")
    elif not codec.is_control and not is_cut:
        require(not has_failed, "an error for damage in MP4")
        # Damage to a layer that is not decoded may pass unnoticed.
        is_intact = pictures == [(frame.number, frame.height) for frame in expected]
        # A base with no layer above it is plain H.264, with no checksum.
        is_plain = codec.has_base and codec.ladder == "1"
        require(notices or is_intact or is_plain, "no warning for damage in MP4")
