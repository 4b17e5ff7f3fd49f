"""Writes through a daemon on etcd, beside writes straight into etcd."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from generator import collect, digest, fill, launch, load_command
from plan import ALL_CORES, Figures, Line, Row, Settings, check, on_cores
from servers import scratch, serve

from etcd import Etcd

CLIENTS = 16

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


def key_count(settings: Settings) -> int:
    return settings.size(100_000, 1000)


def write(settings: Settings, dialect: str, port: int, pid: int, **options: int) -> Figures:
    # A commit takes milliseconds, so a phase must be longer to hold enough of them.
    command = load_command(settings, "writes", dialect, port, pid, keys=key_count(settings),
                           measure_ms=settings.measure_ms * 3, **options)
    with launch(settings, command, ALL_CORES) as process:
        return collect(settings, process)


def through_reactd(settings: Settings) -> Figures:
    keys = key_count(settings)
    with start_etcd(settings) as members:
        start = partial(serve, settings, "reactd", "--etcd", ",".join(members.urls),
                        "--cluster", "bench", cores=ALL_CORES)
        with start() as server:
            fill(settings, server, keys)
            figures = write(settings, "reactd", server.port, server.process.pid, clients=CLIENTS,
                            depth=64)
            expected = digest(settings, server, keys)
        with start() as server:
            # The reply to `tick` waits for all that is committed.
            server.ask(b'{"op":"tick"}\n')
            check(digest(settings, server, keys), expected, "the digest in a second daemon")
    return figures


def into_etcd(settings: Settings, clients: int) -> Figures:
    with start_etcd(settings) as members:
        port = int(members.urls[0].rpartition(":")[2])
        return write(settings, "etcd", port, members.leader_pid, clients=clients, step=ETCD_STEP)


def cluster(settings: Settings) -> Row:
    """Each turn has a new etcd of three members, with default settings and on one disk. One daemon
    takes the writes of `pipelined`, and a second one, started afterwards, must find the values in
    etcd. Beside it, etcd takes the same keys and values as single puts to /v3/kv/put, on kept-alive
    connections with one put in flight on each. Both are pointed at the leader. Nothing is pinned,
    because there are five processes."""
    many, one = f"etcd, {CLIENTS} connections", "etcd, 1 connection"
    return Row(f"pipelined writes through etcd: {CLIENTS} clients, 64 in flight",
               {"reactd": partial(through_reactd, settings),
                many: partial(into_etcd, settings, CLIENTS),
                one: partial(into_etcd, settings, 1)},
               [Line("rate", "writes a second", "", at_least=10, sides=("reactd", puts))
                for puts in (many, one)], rounds=3)


ROWS = [cluster]
