#!/usr/bin/env python3
"""Runs the code in the specification as a decoder, and checks it against the streams' hashes.

usage: run_spec.py [NAME...]    the named conformance streams, or all of them
"""

import re
import sys
from collections.abc import Callable
from pathlib import Path
from types import ModuleType

STREAMS = Path(__file__).resolve().parent / "streams"
ENTRY = STREAMS.parents[2] / "docs" / "format.md"


def pages() -> list[Path]:
    """The entry page, and those in its table."""
    links = re.findall(
        r"^\| \[[^]]+\]\((spec/[\w-]+\.md)\)", ENTRY.read_text("utf-8"), re.MULTILINE
    )
    return [ENTRY, *(ENTRY.parent / link for link in links)]


def code_of(page: Path) -> str:
    """Its Python blocks. All other lines are left empty, so that an error names the right one."""
    lines, is_code = [], False
    for line in page.read_text("utf-8").splitlines():
        is_fence = line.startswith("```")
        lines.append(line if is_code and not is_fence else "")
        if is_fence:
            is_code = line == "```python"
    return "\n".join(lines)


def load_hasher() -> Callable[[bytes, bytes], str]:
    module = sys.modules["specification"] = ModuleType("specification")
    for page in pages():
        # A page may name the types of a later one.
        code = "from __future__ import annotations" + code_of(page)
        exec(compile(code, page, "exec"), vars(module))  # noqa: S102 - our own pages
    hasher: Callable[[bytes, bytes], str] = module.hashes
    return hasher


def main(names: list[str]) -> int:
    hashes, failures = load_hasher(), 0
    for name in names or sorted(path.stem for path in STREAMS.glob("*.strata")):
        base = STREAMS / f"{name}.base"
        samples = base.read_bytes() if base.exists() else b""
        found = hashes((STREAMS / f"{name}.strata").read_bytes(), samples)
        agrees = found == (STREAMS / f"{name}.md5").read_text("utf-8")
        print(f"{name}: {'ok' if agrees else 'DIFFERS'}", flush=True)
        failures += not agrees
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
