#!/usr/bin/python3 -B
"""Runs generated pipelines on Strata and on H.264, and compares each with a model of its input."""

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
from settings import Codec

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


def scenario_of(seed: int) -> Scenario:
    return SCENARIOS[seed % len(SCENARIOS)]


def run_seed(seed: int, is_strata: bool) -> None:
    rng = Random(seed)
    scenario_of(seed)(rng, Codec(rng, is_strata=is_strata))


def run_seeds(seeds: range, jobs: int, time_limit: int) -> Iterator[tuple[int, Outcome, Outcome]]:
    """Yields each seed with its outcomes for Strata and for H.264."""
    waiting = [(seed, is_strata) for seed in reversed(seeds) for is_strata in (False, True)]
    running: dict[int, tuple[Child, int, bool]] = {}
    done: dict[int, dict[bool, Outcome]] = {}
    while waiting or running:
        while waiting and len(running) < jobs:
            seed, is_strata = waiting.pop()
            child = Child(partial(run_seed, seed, is_strata), time_limit)
            running[child.pid] = (child, seed, is_strata)
        pid, status = os.wait()
        if pid not in running:  # GStreamer's plugin scanner
            continue
        child, seed, is_strata = running.pop(pid)
        done.setdefault(seed, {})[is_strata] = child.outcome(status)
        if len(done[seed]) == 2:
            outcomes = done.pop(seed)
            yield seed, outcomes[True], outcomes[False]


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


def report(seed: int, codec: str, outcome: Outcome) -> None:
    print(f"seed {seed} ({scenario_of(seed).__name__}), {codec}: {outcome.fault or 'ok'}")
    print(indent(outcome.log, "    "))


def main() -> int:
    arguments = parse_arguments()
    for name in ELEMENTS.split():
        factory = Gst.ElementFactory.find(name)
        if not (factory and factory.load()):
            sys.exit(f"differential: no element {name}. Is the plugin in GST_PLUGIN_PATH?")
    Gst.Plugin.load_by_name("typefindfunctions")

    ran, failed, missed = Counter[str](), Counter[str](), Counter[str]()
    for seed, strata, h264 in run_seeds(arguments.seeds, arguments.jobs, arguments.time_limit):
        name = scenario_of(seed).__name__
        ran[name] += 1
        failed[name] += bool(strata.fault)
        missed[name] += bool(h264.fault)
        if strata.fault or arguments.verbose:
            report(seed, "Strata", strata)
        if arguments.verbose:
            report(seed, "H.264", h264)
        elif strata.fault:
            print(f"    H.264: {h264.fault or 'ok'}")

    print(f"{'scenario':12}{'seeds':>7}{'Strata failed':>15}{'H.264 missed':>14}")
    for name in sorted(ran):
        print(f"{name:12}{ran[name]:7}{failed[name]:15}{missed[name]:14}")
    print(f"H.264 missed the expected result on {missed.total()} of {ran.total()} seeds")
    print(f"differential: {ran.total() - failed.total()} passed, {failed.total()} failed")
    return 1 if failed.total() else 0


if __name__ == "__main__":
    sys.exit(main())
