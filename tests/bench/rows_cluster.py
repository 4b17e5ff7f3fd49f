"""Writes through a daemon on etcd, beside writes straight into etcd."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from generator import collect, launch, load_command
from plan import ALL_CORES, Figures, Line, Row, Settings, on_cores
from servers import scratch, serve

from etcd import Etcd

CLIENTS = 16
KEYS = 100_000

# etcd has one read in flight, so only a sample of the keys is read back from it.
ETCD_STEP = 10


class Members(NamedTuple):
    urls: list[str]  # the leader's is first
    leader_pid: int


@contextmanager
def start_etcd(settings: Settings) -> Iterator[Members]:
    with scratch(settings) as folder:
        with on_cores(ALL_CORES):
            etcd = Etcd(folder, members=settings.size(3, 1))
        try:
            leader = etcd.leader()
            yield Members(etcd.urls[leader:] + etcd.urls[:leader], etcd.processes[leader].pid)
        finally:
            etcd.stop()


def write(settings: Settings, dialect: str, port: int, pid: int, **options: int) -> Figures:
    # A commit takes milliseconds, so a phase must be longer to hold enough of them.
    command = load_command(settings, "writes", dialect, port, pid, keys=KEYS,
                           measure_ms=settings.measure_ms * 2, **options)
    with launch(settings, command, ALL_CORES) as process:
        return collect(settings, process)


def through_reactd(settings: Settings) -> Figures:
    with (start_etcd(settings) as members,
          serve(settings, "reactd", "--etcd", ",".join(members.urls), "--cluster", "bench",
                cores=ALL_CORES) as server):
        return write(settings, "reactd", server.port, server.process.pid, clients=CLIENTS, depth=64)


def into_etcd(settings: Settings, clients: int) -> Figures:
    with start_etcd(settings) as members:
        port = int(members.urls[0].rpartition(":")[2])
        return write(settings, "etcd", port, members.leader_pid, clients=clients, step=ETCD_STEP)


def cluster(settings: Settings) -> Row:
    """Each turn has a new etcd of three members, with default settings and on one disk. One daemon
    takes the writes of `pipelined`, into an empty store. Beside it, etcd takes the same keys and
    values as single puts to /v3/kv/put, on kept-alive connections with one put in flight on each.
    Both are pointed at the leader. Nothing is pinned, because there are five processes."""
    many, one = f"etcd, {CLIENTS} connections", "etcd, 1 connection"
    return Row(f"pipelined writes through etcd: {CLIENTS} clients, 64 in flight",
               {"reactd": partial(through_reactd, settings),
                many: partial(into_etcd, settings, CLIENTS),
                one: partial(into_etcd, settings, 1)},
               [Line("rate", "writes a second", "", at_least=10, sides=("reactd", puts))
                for puts in (many, one)], rounds=3)


ROWS = [cluster]
