"""Keeps measured points between runs, under a hash of all that they depend on."""

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, field

from clips import CACHE
from results import Point


@dataclass
class Cache:
    fresh: bool
    """Trust only what this run has measured."""
    _measured: set[str] = field(default_factory=set)

    def points(self, recipe: object, vmaf: bool, measure: Callable[[], list[Point]]) -> list[Point]:
        key = hashlib.sha256(repr(recipe).encode()).hexdigest()
        path = CACHE / "points" / f"{key}.json"
        if path.exists() and (key in self._measured or not self.fresh):
            kept = [Point(**json.loads(line)) for line in path.read_text().splitlines()]
            if not vmaf or all(point.vmaf is not None for point in kept):
                return kept
        points = measure()
        # Another run may be reading, so the file appears whole or not at all.
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{os.getpid()}")
        partial.write_text("\n".join(_line(point) for point in points))
        partial.replace(path)
        self._measured.add(key)
        return points


def _line(point: Point) -> str:
    """Leaves out empty `looks`, as a checkout without that field may share the cache."""
    return json.dumps({key: value for key, value in asdict(point).items() if value != {}})
