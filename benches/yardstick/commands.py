"""The measurements: compare, look, layers, h264 and speed. README.md explains their columns."""

import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean, geometric_mean

import looks
import quality
from clips import FRAME_RATE, Clip
from coders import HIGHEST_LEVEL, Coder, Strata, StrataOverH264, as_shipped
from measure import Meter
from process import run
from results import Columns, Point, Results, line

# The value of strataenc's `layers`, and each layer's size divisor and greatest bit depth.
LADDERS = {
    "spatial2": ("1/2,1", [(2, 10), (1, 10)]),
    "spatial3": ("1/4,1/2,1", [(4, 10), (2, 10), (1, 10)]),
    "quality2": ("1:q+6,1", [(1, 10), (1, 10)]),
    "depth2": ("1/2:8bit,1", [(2, 8), (1, 10)]),
}


@dataclass(frozen=True)
class Bench:
    meter: Meter
    anchor: Coder
    footage: list[Clip]
    results: Results

    def compare(self, coder: Coder) -> None:
        for clip in self.footage:
            theirs, ours = self._points(self.anchor, clip), self._points(coder, clip)
            further = self._further_points(clip, theirs, ours)
            self._note("compare", str(coder), clip, _against(ours, theirs, further))

    def look(self, coder: Coder) -> None:
        sides = (as_shipped(coder), as_shipped(self.anchor))
        for clip in self.footage:
            ours, theirs = (self._look_points(side, clip) for side in sides)
            columns = {}
            for measure in looks.MEASURES:
                curves = [[(p.looks[measure], p.size) for p in side] for side in (ours, theirs)]
                if quality.overlap(*curves):
                    columns[measure] = quality.size_ratio(*curves)
            self._note("look", str(coder), clip, columns | _cpu_ratios(ours, theirs))

    def layers(self, single: Strata, name: str) -> None:
        value, shapes = LADDERS[name]
        layered = replace(single, settings=f"{single.settings} layers={value}")
        for clip in self.footage:
            if name == "depth2" and clip.depth == 8:
                continue
            references = [clip.reduced(div, min(depth, clip.depth)) for div, depth in shapes]
            columns = self._ladder(layered, single, references)
            self._note("layers", f"{name} {single}", clip, columns)

    def h264(self, own: Strata, divisor: int) -> None:
        own = replace(own, settings=f"{own.settings} layers=1/{divisor},1")
        coder = StrataOverH264(own.settings, own.low_delay)
        for clip in self.footage:
            small = clip.reduced(divisor, 8)
            runs = self.meter.base_points(coder, small, clip)
            base, top = (list(points) for points in zip(*runs, strict=True))
            self._keep(str(coder), clip, top)
            theirs, alone = self._points(self.anchor, clip), self._points(self.anchor, small)
            to_anchor = _against(top, theirs, self._further_points(clip, theirs, top))
            to_own = _against(top, self._points(own, clip), [])
            columns = {
                "to_anchor": to_anchor["size"],
                "to_strataenc": to_own["size"],
                "base_to_anchor": _against(base, alone, [])["size"],
                "lag_db": _mean_psnr(alone) - _mean_psnr(base),
                "encode_cpu": to_own["encode_cpu"],
                "decode_cpu": to_own["decode_cpu"],
            }
            self._note("h264", str(coder), clip, columns)

    def speed(self, coder: Coder, threads: int) -> None:
        idle, counts = _least_wall(coder.idle()), (1, threads)
        for clip in self.footage:
            with tempfile.TemporaryDirectory() as folder:
                stream, level = Path(folder) / "stream", coder.levels[1]
                encode = [run(coder.encode(clip, level, n, stream)).wall for n in counts]
                decode = [_least_wall(coder.decode(stream, n, None)) for n in counts]
            columns = {}
            for job, walls in (("encode", encode), ("decode", decode)):
                alone, together = (max(wall - idle, 0.001) for wall in walls)
                columns[f"{job}_fps"] = clip.frames / together
                columns[f"{job}_scaling"] = alone / together
            self._note("speed", f"{coder} threads={threads}", clip, columns)

    def _note(self, command: str, label: str, clip: Clip, columns: Columns) -> None:
        self.results.add_row(command, label, clip.name, columns)
        print("  " + line(f"{label} {clip.name}", columns), file=sys.stderr, flush=True)

    def _keep(self, label: str, clip: Clip, points: list[Point]) -> None:
        self.results.add_points(clip.name, clip.frames / FRAME_RATE, label, points)

    def _points(self, coder: Coder, clip: Clip) -> list[Point]:
        points = self.meter.points(coder, clip, coder.levels)
        self._keep(str(coder), clip, points)
        return points

    def _look_points(self, coder: Coder, clip: Clip) -> list[Point]:
        points = self.meter.look_points(coder, clip)
        # Under a label of their own, or a merged run would plot them as those of `compare`.
        self._keep(f"{coder} as shipped", clip, points)
        return points

    def _further_points(self, clip: Clip, theirs: list[Point], ours: list[Point]) -> list[Point]:
        """Extends the anchor's curve towards ours where the two barely overlap."""
        if quality.overlap(_curve(ours), _curve(theirs)):
            return []
        finer, levels = ours[0].psnr > theirs[0].psnr, self.anchor.levels
        wanted = (levels[0] - n if finer else levels[-1] + n for n in (3, 6))
        valid = tuple(level for level in wanted if level <= HIGHEST_LEVEL)
        return self.meter.points(self.anchor, clip, valid)

    def _ladder(self, layered: Strata, single: Strata, references: list[Clip]) -> Columns:
        runs = self.meter.layer_points(layered, references)
        by_layer = [list(points) for points in zip(*runs, strict=True)]
        for layer, reference in enumerate(references):
            self._keep(f"{layered} max-layer={layer}", reference, by_layer[layer])
        alone = [self._points(single, clip) for clip in references]
        theirs = [self._points(self.anchor, clip) for clip in references]
        base, top = by_layer[0], by_layer[-1]
        to_single = _against(top, alone[-1], [])
        further = self._further_points(references[-1], theirs[-1], top)
        lags = [_mean_psnr(own) - _mean_psnr(cut) for own, cut in zip(alone, by_layer, strict=True)]
        return {
            "to_single": to_single["size"],
            "to_simulcast": _to_simulcast(runs, alone),
            "to_anchor": _against(top, theirs[-1], further)["size"],
            "to_anchor_simulcast": _to_simulcast(runs, theirs),
            "base_to_single": _to_simulcast([[point] for point in base], alone[:1]),
            "lag_db": max(lags[:-1]),
            "encode_cpu": to_single["encode_cpu"],
            "decode_cpu": to_single["decode_cpu"],
        }


def _least_wall(command: list[str]) -> float:
    return min(run(command).wall for _ in range(5))


def _curve(points: list[Point]) -> quality.Curve:
    return [(p.psnr, p.size) for p in points]


def _mean_psnr(points: list[Point]) -> float:
    return fmean(p.psnr for p in points)


def _to_simulcast(runs: list[list[Point]], separate: list[list[Point]]) -> float:
    """Each run's whole stream over separate streams that have the quality of each of its layers."""

    def total(layers: list[Point]) -> float:
        pairs = zip(separate, layers, strict=True)
        return sum(quality.size_at(_curve(own), layer.psnr) for own, layer in pairs)

    return geometric_mean(layers[-1].size / total(layers) for layers in runs)


def _cpu_ratios(ours: list[Point], theirs: list[Point]) -> Columns:
    return {
        "encode_cpu": sum(p.encode_cpu for p in ours) / sum(p.encode_cpu for p in theirs),
        "decode_cpu": sum(p.decode_cpu for p in ours) / sum(p.decode_cpu for p in theirs),
    }


def _against(ours: list[Point], theirs: list[Point], further: list[Point]) -> Columns:
    row = {
        "size": quality.size_ratio(_curve(ours), _curve(theirs + further)),
        **_cpu_ratios(ours, theirs),
        "offset_db": _mean_psnr(ours) - _mean_psnr(theirs),
    }
    sides = (ours, theirs + further)
    curves = [[(p.vmaf, p.size) for p in side if p.vmaf is not None] for side in sides]
    if all(curves) and quality.overlap(*curves):
        row["size_vmaf"] = quality.size_ratio(*curves)
    return row
