"""Encodes and decodes one clip on one thread, and records size, quality and processor time."""

import functools
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import looks
import quality
from cache import Cache
from clips import Clip
from coders import Coder, Peer, Strata, StrataOverH264
from process import run
from results import Point


@dataclass(frozen=True)
class Meter:
    cache: Cache
    pool: ThreadPoolExecutor
    vmaf: bool

    def points(self, coder: Coder, clip: Clip, levels: tuple[int, ...]) -> list[Point]:
        return list(self.pool.map(functools.partial(self._point, coder, clip), levels))

    def look_points(self, coder: Coder, clip: Clip) -> list[Point]:
        """For each level, a point that has its `looks`."""
        looks.build_scorer()  # Before the threads start, so that no build runs beside an encode.
        return list(self.pool.map(functools.partial(self._look, coder, clip), coder.levels))

    def layer_points(self, coder: Strata, references: list[Clip]) -> list[list[Point]]:
        """For each level, the sub-stream of each layer measured against that layer's reference."""
        return list(self.pool.map(functools.partial(self._layers, coder, references), coder.levels))

    def base_points(self, coder: StrataOverH264, base: Clip, top: Clip) -> list[list[Point]]:
        """For each level, the H.264 base as FFmpeg alone shows it, and the whole stream."""
        return list(self.pool.map(functools.partial(self._base, coder, base, top), coder.levels))

    def _point(self, coder: Coder, clip: Clip, level: int) -> Point:
        def measure() -> list[Point]:
            with tempfile.TemporaryDirectory() as folder:
                stream = Path(folder) / "stream"
                encode_cpu = _net_cpu(coder, coder.encode(clip, level, 1, stream))
                return [_assess(coder, stream, clip, encode_cpu, self.vmaf)]

        [point] = self.cache.points(_recipe(coder, clip, level), self.vmaf, measure)
        return point if self.vmaf else replace(point, vmaf=None)

    def _look(self, coder: Coder, clip: Clip, level: int) -> Point:
        def measure() -> list[Point]:
            with tempfile.TemporaryDirectory() as folder:
                stream = Path(folder) / "stream"
                encode_cpu = _net_cpu(coder, coder.encode(clip, level, 1, stream))
                point = _assess(coder, stream, clip, encode_cpu, with_vmaf=False)
                return [replace(point, looks=looks.scores(clip, _decoded(coder, stream, clip)))]

        [point] = self.cache.points([_recipe(coder, clip, level), looks.VERSION], False, measure)
        return point

    def _layers(self, coder: Strata, references: list[Clip], level: int) -> list[Point]:
        def measure() -> list[Point]:
            with tempfile.TemporaryDirectory() as folder:
                stream, subset = Path(folder) / "stream", Path(folder) / "subset"
                encode_cpu = _net_cpu(coder, coder.encode(references[-1], level, 1, stream))
                points = []
                for layer, reference in enumerate(references):
                    run(coder.extract(stream, layer, subset))
                    points.append(_assess(coder, subset, reference, encode_cpu, with_vmaf=False))
                return points

        recipe = [_recipe(coder, references[-1], level), references]
        return self.cache.points(recipe, False, measure)

    def _base(self, coder: StrataOverH264, base: Clip, top: Clip, level: int) -> list[Point]:
        def measure() -> list[Point]:
            with tempfile.TemporaryDirectory() as folder:
                stream, plain = Path(folder) / "stream", Path(folder) / "plain"
                encode_cpu = _net_cpu(coder, coder.encode(top, level, 1, stream))
                run(coder.extract(stream, 0, plain))
                player = Peer("x264", "medium", coder.low_delay)
                return [
                    _assess(player, plain, base, encode_cpu, with_vmaf=False),
                    _assess(coder, stream, top, encode_cpu, with_vmaf=False),
                ]

        return self.cache.points([_recipe(coder, top, level), [base, top]], False, measure)


def _recipe(coder: Coder, clip: Clip, level: int) -> list[str]:
    """The command names the raw frames, whose name holds a hash of the clip."""
    return [*coder.encode(clip, level, 1, Path()), *coder.build()]


def _decoded(coder: Coder, stream: Path, clip: Clip) -> Clip:
    """Where `_assess` leaves the stream's frames."""
    return replace(clip, path=stream.with_name("decoded"), depth=coder.output_depth(clip))


def _assess(coder: Coder, stream: Path, clip: Clip, encode_cpu: float, with_vmaf: bool) -> Point:
    decoded = _decoded(coder, stream, clip)
    run(coder.decode(stream, 1, decoded.path))
    return Point(
        size=stream.stat().st_size,
        psnr=quality.psnr(clip, decoded),
        vmaf=quality.vmaf(clip, decoded) if with_vmaf else None,
        encode_cpu=encode_cpu,
        decode_cpu=_net_cpu(coder, coder.decode(stream, 1, None)),
    )


def _net_cpu(coder: Coder, command: list[str]) -> float:
    return max(run(command).cpu - _start_up_cpu(tuple(coder.idle())), 0.001)


@functools.cache
def _start_up_cpu(command: tuple[str, ...]) -> float:
    return min(run(list(command)).cpu for _ in range(5))
