"""Rows that give reactd, Redis, NATS and the floor the same requests.

Keys have 12 bytes and values are integers of ten digits. Every write has a new value, and for
reactd the generator checks that each one raised `rev`.
"""

from functools import partial

from generator import fill, load
from plan import Figures, Line, Row, Settings
from servers import scratch, serve

STORES = {"reactd": "reactd", "Redis": "redis", "floor": "floor"}
BROKERS = {"reactd": "reactd", "Redis": "redis", "NATS": "nats", "floor": "floor"}


def measure_writes(settings: Settings, dialect: str, keys: int, clients: int = 16, depth: int = 64,
                   durable: bool = False) -> Figures:
    with (scratch(settings) as folder,
          serve(settings, dialect, data=folder if durable else None) as server):
        fill(settings, server, keys)
        return load(settings, server, "writes", keys=keys, clients=clients, depth=depth)


def writes_row(settings: Settings, work: str, line: Line, clients: int = 16, depth: int = 64,
               durable: bool = False) -> Row:
    keys = settings.size(100_000, 1000)
    sides = {label: partial(measure_writes, settings, dialect, keys, clients, depth, durable)
             for label, dialect in STORES.items()}
    return Row(f"{work}: {clients} clients, {depth} in flight, {keys:,} keys", dict(sides), [line])


def pipelined(settings: Settings) -> Row:
    """The keys exist beforehand. Each client sends 64 writes to random keys at once, waits for the
    64 replies, and repeats. Nothing goes to disk: reactd has --memory, and Redis neither snapshots
    nor an append-only file. Afterwards every written key is read back."""
    return writes_row(settings, "pipelined writes", Line("cpu_each", "CPU per write", "ns", 0.8))


def single(settings: Settings) -> Row:
    """As `pipelined`, but each of 50 clients waits for the reply to each write."""
    line = Line("cpu_each", "CPU per write", "ns", 1.0)
    return writes_row(settings, "single writes", line, clients=50, depth=1)


def durable(settings: Settings) -> Row:
    """As `pipelined`, with reactd's --fsync always and Redis's appendonly and appendfsync always,
    in the same folder. Both compact their logs when their defaults say so. The floor appends the
    request lines and syncs once for each pass of its loop. The figure is elapsed time."""
    line = Line("wall_each", "time per write", "ns", 0.8)
    return writes_row(settings, "fsync always", line, durable=True)


def measure_fanout(settings: Settings, dialect: str, subscribers: int, keys: int,
                   burst: int) -> Figures:
    with serve(settings, dialect) as server:
        return load(settings, server, "fanout", subscribers=subscribers, keys=keys, burst=burst)


def fanout_row(settings: Settings, work: str, lines: list[Line], subscribers: int, keys: int = 1,
               burst: int = 1, rounds: int = 5) -> Row:
    sides = {label: partial(measure_fanout, settings, dialect, subscribers, keys, burst)
             for label, dialect in BROKERS.items()}
    return Row(work, dict(sides), lines, rounds)


def latency(settings: Settings) -> Row:
    """The time from one connection's write until another has read its push, one write at a time.
    reactd gets `set` and `watch` with `old` off. Redis gets PUBLISH and NATS gets PUB, so they do
    not store the value, and NATS does not acknowledge it. The floor relays the writer's line."""
    lines = [Line("median_ns", "median", "ns", 1.1), Line("p99_ns", "99th percentile", "ns")]
    return fanout_row(settings, "one write to its push", lines, subscribers=1)


def fanout(settings: Settings) -> Row:
    """All subscribers follow the same keys, with the requests of `latency`. A writer sends a new
    value for every key at once, and goes on when all subscribers have them all, so nothing is
    coalesced. The key, value and order of every delivery are checked."""
    subscribers, keys = settings.size(200, 5), settings.size(100, 10)
    line = Line("cpu_each", "CPU per delivery", "ns", 0.7)
    return fanout_row(settings, f"{subscribers} subscribers of {keys} keys", [line], subscribers,
                      keys)


def burst(settings: Settings) -> Row:
    """As `fanout`, with ten values for every key in one send. reactd may skip to the last one, and
    the others must deliver all ten. The figure is the median time from the send until every
    subscriber has read every last value, so it includes the one generator thread's reading, which
    is most of the floor's figure."""
    subscribers, keys = settings.size(200, 5), settings.size(100, 10)
    line = Line("median_ns", "time until all hold the last value", "ns", 0.12)
    return fanout_row(settings, f"{subscribers} subscribers of {keys} keys, each written 10 times",
                      [line], subscribers, keys, burst=10)


def one_key_row(settings: Settings, subscribers: int, rounds: int) -> Row:
    line = Line("cpu_each", "CPU per delivery", "ns", 1.0)
    return fanout_row(settings, f"{subscribers:,} subscribers of one key", [line], subscribers,
                      rounds=rounds)


def crowd_1k(settings: Settings) -> Row:
    """As `fanout` with one key, so that each delivery is a packet of its own."""
    return one_key_row(settings, settings.size(1000, 10), rounds=5)


def crowd_10k(settings: Settings) -> Row:
    """As `crowd-1k`, with ten times the connections."""
    return one_key_row(settings, settings.size(10_000, 100), rounds=3)


def measure_memory(settings: Settings, dialect: str, keys: int) -> Figures:
    with serve(settings, dialect) as server:
        empty = server.resident_bytes()
        fill(settings, server, keys)
        return {"bytes_each": (server.resident_bytes() - empty) / keys}


def memory(settings: Settings) -> Row:
    """The growth of the resident set while an empty server is given the keys, divided by their
    number. The values are too large for the integers that Redis shares between keys."""
    keys = settings.size(1_000_000, 20_000)
    return Row(f"{keys:,} integer keys",
               {"reactd": partial(measure_memory, settings, "reactd", keys),
                "Redis": partial(measure_memory, settings, "redis", keys)},
               [Line("bytes_each", "resident bytes per key", "B", 1.1)], rounds=3)


ROWS = [pipelined, single, durable, latency, fanout, burst, crowd_1k, crowd_10k, memory]
