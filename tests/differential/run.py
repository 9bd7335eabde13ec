#!/usr/bin/python3 -B
"""Runs generated pipelines on each codec, and compares the result with a model of the input."""

import argparse
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from random import Random
from textwrap import indent

import recording
import seeking
import streaming
from bindings import Gst
from damaging import damage
from isolation import Child, Outcome
from settings import Codec, Kind

Scenario = Callable[[Random, Codec], None]

# Seeds take these in turn, so that a short run has them all.
SCENARIOS: list[Scenario] = [
    recording.record,
    seeking.seeks,
    streaming.direct,
    recording.remux,
    seeking.seeks,
    streaming.rtp,
    damage,
    recording.with_sound,
    seeking.loops,
    recording.split,
    recording.record,
    seeking.seeks,
    recording.two_muxers,
    streaming.rtp,
    recording.late_muxer,
    seeking.seeks,
    damage,
    recording.remux,
    seeking.seeks,
    recording.encodebin,
]
# Loaded once, before any fork.
ELEMENTS = (
    "strataenc x264enc avdec_h264 h264parse mp4mux splitmuxsink rtph264pay rtpbin playbin"
    " encodebin opusenc opusdec queue"
)
TESTED = (Kind.STRATA, Kind.H264_BASE)


def scenario_of(seed: int) -> Scenario:
    return SCENARIOS[seed % len(SCENARIOS)]


def run_seed(seed: int, kind: Kind) -> None:
    if kind == Kind.H264_BASE:
        # Bins choose no element that has no rank.
        for name in ("stratah264enc", "stratah264dec"):
            Gst.ElementFactory.find(name).set_rank(Gst.Rank.PRIMARY + 1)
    rng = Random(seed)
    scenario_of(seed)(rng, Codec(rng, kind))


def run_seeds(
    seeds: range, jobs: int, time_limit: int
) -> Iterator[tuple[int, dict[Kind, Outcome]]]:
    """Yields each seed with its outcome for each codec."""
    waiting = [(seed, kind) for seed in reversed(seeds) for kind in Kind]
    running: dict[int, tuple[Child, int, Kind]] = {}
    done: dict[int, dict[Kind, Outcome]] = {}
    while waiting or running:
        while waiting and len(running) < jobs:
            seed, kind = waiting.pop()
            child = Child(partial(run_seed, seed, kind), time_limit)
            running[child.pid] = (child, seed, kind)
        pid, status = os.wait()
        if pid not in running:  # GStreamer's plugin scanner
            continue
        child, seed, kind = running.pop(pid)
        done.setdefault(seed, {})[kind] = child.outcome(status)
        if len(done[seed]) == len(Kind):
            yield seed, done.pop(seed)


def seed_range(text: str) -> range:
    first, dots, end = text.partition("..")
    seeds = range(int(first), int(end) if dots else int(first) + 1)
    if not seeds:
        raise ValueError(text)
    return seeds


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--seeds", type=seed_range, default="0..200", help="N, or A..B without B (%(default)s)")
    add("--jobs", type=int, default=os.cpu_count(), help="processes at once (%(default)s)")
    add("--time-limit", type=int, default=60, help="seconds until a run is a stall (%(default)s)")
    add("--verbose", action="store_true", help="print every run, H.264's too")
    return parser.parse_args()


def report(seed: int, kind: Kind, outcome: Outcome) -> None:
    print(f"seed {seed} ({scenario_of(seed).__name__}), {kind.value}: {outcome.fault or 'ok'}")
    print(indent(outcome.log, "    "))


def main() -> int:
    arguments = parse_arguments()
    for name in ELEMENTS.split():
        factory = Gst.ElementFactory.find(name)
        if not (factory and factory.load()):
            sys.exit(f"differential: no element {name}. Is the plugin in GST_PLUGIN_PATH?")
    Gst.Plugin.load_by_name("typefindfunctions")

    ran, faults, failed = Counter[str](), Counter[tuple[str, Kind]](), 0
    for seed, outcomes in run_seeds(arguments.seeds, arguments.jobs, arguments.time_limit):
        name = scenario_of(seed).__name__
        ran[name] += 1
        faults.update((name, kind) for kind in Kind if outcomes[kind].fault)
        failing = [kind for kind in TESTED if outcomes[kind].fault]
        failed += bool(failing)
        for kind in list(Kind) if arguments.verbose else failing:
            report(seed, kind, outcomes[kind])
        if failing and not arguments.verbose:
            print(f"    H.264: {outcomes[Kind.CONTROL].fault or 'ok'}")

    print(f"{'scenario':12}{'seeds':>7}" + "".join(f"{kind.value:>17}" for kind in Kind))
    for name in sorted(ran):
        print(f"{name:12}{ran[name]:7}" + "".join(f"{faults[name, kind]:17}" for kind in Kind))
    missed = sum(faults[name, Kind.CONTROL] for name in ran)
    print(f"H.264 missed the expected result on {missed} of {ran.total()} seeds")
    print(f"differential: {ran.total() - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
