"""Draws saved results as SVG."""

import math
from collections.abc import Iterator
from pathlib import Path

from commands import LADDERS
from matplotlib import rcParams, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from process import Failure
from results import Columns, Results, summary

# Distinct for readers who confuse red and green.
COLOURS = {
    "strata": "#d55e00",
    "x265": "#0072b2",
    "x264": "#56b4e9",
    "svt-av1": "#009e73",
    "vp9": "#cc79a7",
    "vvenc": "#555555",
}
DASHES = ("-", "--", ":", "-.")

rcParams["svg.fonttype"] = "none"
rcParams["svg.hashsalt"] = "yardstick"  # The same results give the same file.
rcParams["axes.spines.top"] = rcParams["axes.spines.right"] = False
rcParams["axes.titlelocation"] = "left"
rcParams["grid.color"] = "#e6e6e6"


def draw(results: Results, curves: list[str], folder: Path) -> list[Path]:
    """`curves` names the coders in the plot of quality; none means all that were compared."""
    figures = dict(_figures(results, curves))
    if not figures:
        raise Failure("only the results of compare and of layers can be plotted")
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / name, metadata={"Date": None, "Creator": None})
    return [folder / name for name in figures]


def _figures(results: Results, curves: list[str]) -> Iterator[tuple[str, Figure]]:
    if compared := results.rows.get("compare"):
        coders = list(dict.fromkeys([*compared, results.method.anchor]))
        if unknown := set(curves) - set(coders):
            raise Failure(f"no {', '.join(sorted(unknown))} among {', '.join(coders)}")
        clips = sorted(set.intersection(*map(set, compared.values())))
        if not clips:
            raise Failure("the coders were not compared on any clip in common")
        yield "quality.svg", _quality(results, curves or coders, clips)
        yield "time.svg", _time(results, clips)
    for label, by_clip in results.rows.get("layers", {}).items():
        ladder, coder = label.split(" ", 1)
        yield f"{ladder}.svg", _ladder(results, ladder, coder, list(by_clip.values()))


def _family(coder: str) -> str:
    return coder.partition(":")[0]


def _method(results: Results, clips: int) -> str:
    delay = ", low delay" if results.method.low_delay else ""
    return f"{clips} clip{'s' * (clips > 1)}, up to {results.method.frames} frames{delay}"


def _label_plainly(axis: Axis, steps: tuple[float, ...]) -> None:
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _quality(results: Results, coders: list[str], clips: list[str]) -> Figure:
    columns = min(len(clips), 4)
    rows = math.ceil(len(clips) / columns)
    figure = Figure(figsize=(2.4 * max(columns, 3), 2.5 * rows + 1), layout="constrained")
    for index, clip in enumerate(clips):
        axes = figure.add_subplot(rows, columns, index + 1, title=clip, xscale="log")
        for place, coder in enumerate(coders):
            same_family = [_family(other) for other in coders[:place]].count(_family(coder))
            points = results.points[clip][coder]
            axes.plot(
                [point.size * 8 / 1000 / results.seconds[clip] for point in points],
                [point.psnr for point in points],
                marker=".",
                color=COLOURS[_family(coder)],
                linestyle=DASHES[same_family % len(DASHES)],
                label=coder if index == 0 else None,
            )
        _label_plainly(axes.xaxis, (1, 3))
        axes.yaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
        axes.grid()
    figure.supxlabel(f"kbit/s ({_method(results, len(clips))})", fontsize="medium")
    figure.supylabel("PSNR in dB", fontsize="medium")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return figure


def _one_plot(height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.2, height), layout="constrained")
    return figure, figure.add_subplot()


def _time(results: Results, clips: list[str]) -> Figure:
    anchor = results.method.anchor
    places = {anchor: (1.0, 1.0)}
    for coder, by_clip in results.rows["compare"].items():
        mean = summary([by_clip[clip] for clip in clips])
        places[coder] = (mean["encode_cpu"], mean["size"])
    figure, axes = _one_plot(4.4)
    for family, colour in COLOURS.items():
        if own := sorted(place for coder, place in places.items() if _family(coder) == family):
            axes.plot(*zip(*own, strict=True), marker="o", color=colour, label=family)
    for coder, place in places.items():
        preset, colour = coder.partition(":")[2], COLOURS[_family(coder)]
        axes.annotate(preset, place, (4, 4), textcoords="offset points", color=colour, size="small")
    axes.set(xscale="log", xlabel=f"Encoding time over that of {anchor}")
    axes.set(ylabel=f"Size at equal PSNR over that of {anchor}")
    axes.set_title(f"Lower and further left is better ({_method(results, len(clips))})")
    _label_plainly(axes.xaxis, (1, 2, 5))
    axes.margins(0.1)
    axes.grid()
    axes.legend(frameon=False)
    return figure


def _ladder(results: Results, ladder: str, coder: str, rows: list[Columns]) -> Figure:
    mean, anchor, layers = summary(rows), results.method.anchor, len(LADDERS[ladder][1])
    bars = [
        (anchor, f"{layers} separate streams", mean["to_anchor"] / mean["to_anchor_simulcast"]),
        (anchor, "the top layer alone", 1.0),
        (coder, f"{layers} layers in one stream", mean["to_anchor"]),
    ]
    figure, axes = _one_plot(2.5)
    drawn = axes.barh(
        [f"{name}\n{what}" for name, what, _ in bars],
        [size for *_, size in bars],
        color=[COLOURS[_family(name)] for name, *_ in bars],
        height=0.65,
    )
    axes.bar_label(drawn, fmt="{:.0%}", padding=4)
    axes.set_title(f"Bytes at equal PSNR, for the layers {LADDERS[ladder][0]}")
    axes.set(xticks=[], xlabel=_method(results, len(rows)))
    axes.margins(x=0.1)
    axes.invert_yaxis()
    axes.spines["bottom"].set_visible(False)
    axes.tick_params(length=0)
    return figure
