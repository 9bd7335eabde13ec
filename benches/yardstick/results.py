"""What a run found: its points and its rows, which can be saved, merged and averaged."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import fmean, geometric_mean

from process import Failure

Columns = dict[str, float]

# Columns whose worst clip is given beside the mean.
WORST = ("size", "lag_db")


@dataclass(frozen=True)
class Point:
    size: int
    psnr: float
    vmaf: float | None
    encode_cpu: float
    decode_cpu: float
    looks: dict[str, float] = field(default_factory=dict)
    """The scores by looks.MEASURES, which only `look` takes."""


@dataclass(frozen=True)
class Method:
    """What runs must have in common to be merged."""

    frames: int
    anchor: str
    low_delay: bool


@dataclass
class Results:
    """`rows` are by command, then by what was measured, then by clip; `points` by clip and coder."""

    method: Method
    rows: dict[str, dict[str, dict[str, Columns]]] = field(default_factory=dict)
    points: dict[str, dict[str, list[Point]]] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)

    def add_row(self, command: str, label: str, clip: str, columns: Columns) -> None:
        self.rows.setdefault(command, {}).setdefault(label, {})[clip] = columns

    def add_points(self, clip: str, seconds: float, coder: str, points: list[Point]) -> None:
        self.points.setdefault(clip, {})[coder] = points
        self.seconds[clip] = seconds

    def table(self) -> list[str]:
        return [
            f"{line(label, summary(list(by_clip.values())))}  clips {len(by_clip)}"
            for by_label in self.rows.values()
            for label, by_clip in by_label.items()
        ]

    def save(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), indent=1) + "\n")


def load(paths: list[Path]) -> Results:
    """Merges saved runs. Where two measured the same thing, the later file counts."""
    merged: Results | None = None
    for path in paths:
        try:
            saved = json.loads(path.read_text())
            method = Method(**saved["method"])
            merged = merged or Results(method)
            if method != merged.method:
                raise Failure(f"{path} was measured with {method}, {paths[0]} with {merged.method}")
            for command, by_label in saved["rows"].items():
                for label, by_clip in by_label.items():
                    for clip, columns in by_clip.items():
                        merged.add_row(command, label, clip, columns)
            for clip, by_coder in saved["points"].items():
                for coder, points in by_coder.items():
                    merged.add_points(
                        clip, saved["seconds"][clip], coder, [Point(**p) for p in points]
                    )
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise Failure(f"{path} was not written by --json") from error
    assert merged
    return merged


def summary(rows: list[Columns]) -> Columns:
    """Geometric means of ratios and plain means of decibels, then the worst clips."""
    columns = {key: [row[key] for row in rows if key in row] for row in rows for key in row}
    means = {
        key: fmean(values) if key.endswith("_db") else geometric_mean(values)
        for key, values in columns.items()
    }
    return means | {f"worst_{key}": max(columns[key]) for key in WORST if key in columns}


def line(label: str, columns: Columns) -> str:
    return f"{label:33} " + "  ".join(f"{key} {value:.3f}" for key, value in columns.items())
