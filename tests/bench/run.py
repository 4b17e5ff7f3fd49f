"""Measures reactd beside its peers on loopback, and prints a Markdown table.

In each round the sides of a row take turns, and the order rotates. Each turn has a new server,
pinned to one core while the generator has another. It is set up, warmed up for a quarter of the
measured time, measured, and checked. CPU is the server's user and system time over all of its
threads, in the measured phase only. The floor is an epoll loop that parses and stores nothing.

The exit status is 1 if a server fails or answers wrongly. A missed target only shows in the table.
"""

import argparse
import inspect
import os
import resource
import shlex
import signal
import sys
import time
from pathlib import Path

import report
import rows_cluster
import rows_graph
import rows_growth
import rows_peers
from plan import BUILD, GENERATOR_CORE, Failure, Row, Settings
from servers import MOST_CONNECTIONS

ROWS = {row.__name__.replace("_", "-"): row
        for module in (rows_peers, rows_graph, rows_growth, rows_cluster) for row in module.ROWS}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, epilog="rows: " + " ".join(ROWS),
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("--only", metavar="ROW", nargs="+", action="extend", choices=ROWS, help="run these rows")
    add("--side", metavar="TEXT", default="", help="run only the sides whose label has this text")
    add("--rounds", metavar="N", type=int, help="default: 5, and fewer for the slow rows")
    add("--seconds", metavar="S", type=float, help=f"of each measured phase ({Settings.seconds})")
    add("--quick", action="store_true", help="tiny sizes and one round, to see that it all works")
    add("--folder", metavar="DIR", type=Path, default=BUILD, help="for the servers' files")
    add("--attach", metavar="COMMAND", type=shlex.split, default=[],
        help="run this beside each reactd and end it with SIGINT, as in 'perf record -g -p {pid}'")
    add("--wrap", metavar="COMMAND", type=shlex.split, default=[],
        help="start each reactd through this, as in 'valgrind --tool=callgrind'")
    add("--verbose", action="store_true", help="show commands and raw figures on standard error")
    add("--methods", action="store_true", help="print each row's method, and measure nothing")
    arguments = parser.parse_args()
    for name in ("rounds", "seconds"):
        if getattr(arguments, name) is not None and not getattr(arguments, name) > 0:
            parser.error(f"--{name} must be above 0")
    if not arguments.folder.is_dir():
        parser.error(f"there is no folder {arguments.folder}")
    return arguments


def allow_many_connections(settings: Settings) -> None:
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    if hard < MOST_CONNECTIONS and not settings.quick:
        print(f"Rows with 10,000 connections will fail: ulimit -Hn is {hard}.", file=sys.stderr)


def measure(settings: Settings, row: Row, labels: list[str], rounds: int) -> report.Results:
    results: report.Results = {label: [] for label in labels}
    for turn in range(rounds):
        first = turn % len(labels)
        for label in labels[first:] + labels[:first]:
            settings.trace(f"round {turn + 1}, {label}")
            results[label].append(row.sides[label]())
    return results


def run_row(settings: Settings, name: str, side: str, rounds: int | None) -> bool:
    row = ROWS[name](settings)
    labels = [label for label in row.sides if side.lower() in label.lower()]
    if not labels:
        print(f"{name} has no side {side!r}, only: {'; '.join(row.sides)}", file=sys.stderr)
        return False
    started = time.monotonic()
    try:
        results = measure(settings, row, labels, rounds or row.rounds)
    # The integration tests' helpers fail by assertion.
    except (Failure, OSError, AssertionError) as failure:
        print(report.describe_failure(name, row), flush=True)
        print(f"{name} failed: {failure}", file=sys.stderr)
        return False
    print(*report.describe_row(settings, name, row, results), sep="\n", flush=True)
    settings.trace(f"{name} took {time.monotonic() - started:.1f} s")
    return True


def main() -> int:
    arguments = parse_arguments()
    names = arguments.only or list(ROWS)
    if arguments.methods:
        print(*(f"## {name}\n\n{inspect.getdoc(ROWS[name])}" for name in names), sep="\n\n")
        return 0
    seconds = arguments.seconds or (0.02 if arguments.quick else Settings.seconds)
    settings = Settings(folder=arguments.folder.resolve(), quick=arguments.quick, seconds=seconds,
                        verbose=arguments.verbose, attach=arguments.attach, wrap=arguments.wrap)
    rounds = arguments.rounds or (1 if settings.quick else None)
    # Leaving by an exception stops the servers and removes their files.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    allow_many_connections(settings)
    os.sched_setaffinity(0, GENERATOR_CORE)
    print(*report.heading(settings), sep="\n", flush=True)
    passed = [run_row(settings, name, arguments.side, rounds) for name in names]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
