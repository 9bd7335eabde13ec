"""Measures Strata beside its peers. README.md gives the method."""

import argparse
import json
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import clips
import coders
import held_out
import rate_cost
import results
from cache import Cache
from commands import LADDERS, Bench
from measure import Meter
from process import Failure


def _measure(args: argparse.Namespace) -> list[str]:
    usual = "x264:medium" if args.command == "h264" else "x265:medium"
    anchor = coders.parse(args.anchor or usual, args.low_delay)
    chosen = [coders.parse(spec, args.low_delay) for spec in args.coders]
    if unknown := set(args.ladders) - set(LADDERS):
        raise Failure(f"no ladder {', '.join(sorted(unknown))} among {', '.join(LADDERS)}")
    footage = clips.load(args.clips, args.only, args.frames)
    found = results.Results(results.Method(args.frames, str(anchor), args.low_delay))
    with ThreadPoolExecutor(args.jobs) as pool:
        bench = Bench(Meter(Cache(args.fresh), pool, args.vmaf), anchor, footage, found)
        try:
            for coder in chosen:
                if args.command == "compare":
                    bench.compare(coder)
                elif args.command == "look":
                    bench.look(coder)
                else:
                    bench.speed(coder, args.threads)
            for ladder in args.ladders:
                bench.layers(coders.Strata(args.settings, args.low_delay), ladder)
            for divisor in args.divisors:
                bench.h264(coders.Strata(args.settings, args.low_delay), divisor)
        finally:
            if args.json and found.rows:
                found.save(args.json)
    return found.table()


def _table(args: argparse.Namespace) -> list[str]:
    return results.load(args.files).table()


def _plot(args: argparse.Namespace) -> list[str]:
    import plots  # Takes a second, which the other commands need not wait.

    return [str(path) for path in plots.draw(results.load(args.files), args.curves, args.to)]


def _held_out(args: argparse.Namespace) -> list[str]:
    held_out.fetch(args.to)
    return [str(args.to)]


def _rate_cost(_args: argparse.Namespace) -> list[str]:
    return [str(size) for size in rate_cost.sizes(**json.load(sys.stdin))]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


def _arguments() -> argparse.Namespace:
    measuring = argparse.ArgumentParser(add_help=False)
    option, folder = measuring.add_argument, os.environ.get("STRATA_CLIPS")
    option("--clips", type=Path, default=folder, required=not folder, help="or $STRATA_CLIPS")
    option("--only", type=_names, default=[], help="clip names, separated by commas")
    option("--frames", type=_count, default=65, help="at most this many of each clip")
    option("--anchor", help="x265:medium, or x264:medium for h264")
    option("--low-delay", action="store_true", help="no reordering, no look-ahead")
    option("--fresh", action="store_true", help="measure again what earlier runs have kept")
    option("--jobs", type=_count, default=min(os.cpu_count() or 1, 4), help="encodes at once")
    option("--json", type=Path, metavar="FILE", help="save all points and rows")
    measuring.set_defaults(action=_measure, divisors=[])
    saved = argparse.ArgumentParser(add_help=False)
    saved.add_argument("files", nargs="+", type=Path, metavar="FILE", help="written by --json")

    parser = argparse.ArgumentParser(prog="yardstick", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)

    command = commands.add_parser("compare", parents=[measuring], help="size and CPU at equal PSNR")
    command.add_argument("coders", nargs="+", metavar="NAME:PRESET")
    command.add_argument("--vmaf", action="store_true")
    command.set_defaults(ladders=[])

    command = commands.add_parser(
        "look", parents=[measuring], help="size at equal look, as shipped"
    )
    command.add_argument("coders", nargs="+", metavar="NAME:PRESET")
    command.set_defaults(ladders=[], vmaf=False)

    command = commands.add_parser("layers", parents=[measuring], help="what scalability costs")
    command.add_argument("settings", nargs="?", default="medium")
    command.add_argument("--ladders", type=_names, default=list(LADDERS))
    command.set_defaults(coders=[], vmaf=False)

    command = commands.add_parser("h264", parents=[measuring], help="what an H.264 base costs")
    command.add_argument("settings", nargs="?", default="medium")
    command.add_argument("--divisors", type=_count, nargs="+", default=[2, 3], metavar="N")
    command.set_defaults(coders=[], ladders=[], vmaf=False)

    command = commands.add_parser("speed", parents=[measuring], help="frames a second, on threads")
    command.add_argument("coders", nargs="+", metavar="NAME:PRESET")
    command.add_argument("--threads", type=_count, default=2)
    command.set_defaults(ladders=[], vmaf=False)

    command = commands.add_parser("table", parents=[saved], help="the rows of saved runs, merged")
    command.set_defaults(action=_table)

    command = commands.add_parser("plot", parents=[saved], help="SVGs of saved runs, merged")
    command.add_argument("--to", type=Path, default=Path(), metavar="FOLDER")
    command.add_argument("--curves", type=_names, default=[], help="the coders in quality.svg")
    command.set_defaults(action=_plot)

    command = commands.add_parser("held-out", help="fetch the clips that nobody may tune on")
    command.add_argument("--to", type=Path, default=held_out.FOLDER, metavar="FOLDER")
    command.set_defaults(action=_held_out)

    command = commands.add_parser("rate-cost", help=rate_cost.__doc__)
    command.set_defaults(action=_rate_cost)
    return parser.parse_args()


def main() -> None:
    args = _arguments()
    try:
        print("\n".join(args.action(args)))
    except (Failure, OSError) as failure:
        sys.exit(f"yardstick: {failure}")


if __name__ == "__main__":
    main()
