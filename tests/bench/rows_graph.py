"""Rows about computeds and aggregates.

They have one tick in flight and count only the daemon's CPU, so a Python client is quick enough.
"""

import bisect
import functools
import itertools
import json
import random
import time
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

from generator import collect, launch
from plan import HERE, SERVER_CORE, Figures, Line, Row, Settings, check
from servers import Server, serve

from harness import Client, encode

CELLX_INPUTS = [(4, 3, 2, 1), (1, 2, 3, 4)]
SCORE_LIMIT = 10**9
TOP_COUNT = 10


class Step(NamedTuple):
    """Writes that are sent at once, and the events that they must cause."""

    lines: bytes
    events: list[dict[str, Any]]


def run_steps(client: Client, steps: Iterator[Step], milliseconds: int) -> list[tuple[Step, bytes]]:
    """Returns each step with all that came back, which is parsed later to keep the pace even."""
    deadline = time.monotonic() + milliseconds / 1000
    done = []
    for step in steps:
        client.sock.sendall(step.lines)
        answers = [client.file.readline() for _ in range(step.lines.count(b"\n") + 1)]
        done.append((step, b"".join(answers)))
        if time.monotonic() > deadline:
            break
    return done


def measure_steps(settings: Settings, server: Server, client: Client,
                  steps: Iterator[Step]) -> Figures:
    warm = run_steps(client, itertools.islice(steps, 1000), settings.warm_ms)
    evaluations = client.ok("info")["evaluations"]
    cpu_ns = server.cpu_ns()
    measured = run_steps(client, steps, settings.measure_ms)
    cpu_ns = server.cpu_ns() - cpu_ns
    evaluations = client.ok("info")["evaluations"] - evaluations
    for step, answers in warm + measured:
        *replies, batch = map(json.loads, answers.splitlines())
        check([reply for reply in replies if not reply.get("ok")], [], "failed writes")
        check(batch.get("events"), step.events, f"the events of {step.lines!r}")
    return {"cpu_ns": cpu_ns, "updates": len(measured), "operations": evaluations}


def define(client: Client, requests: list[dict[str, Any]]) -> None:
    check([reply for reply in client.pipeline(requests) if not reply["ok"]], [], "failed requests")


def cellx_step(inputs: tuple[int, int, int, int], layers: int) -> Step:
    a, b, c, d = inputs
    for _ in range(layers):
        a, b, c, d = b, a - c, b + d, c
    writes = [{"op": "set", "key": f"layer0.{name}", "value": value}
              for name, value in zip("abcd", inputs)]
    events = [{"watch": index + 1, "key": f"layer{layers}.{name}", "value": value}
              for index, (name, value) in enumerate(zip("abcd", (a, b, c, d)))]
    return Step(b"".join(map(encode, writes)), events)


def cellx_in_reactd(settings: Settings, layers: int) -> Figures:
    formulas = {"a": "{0}.b", "b": "{0}.a - {0}.c", "c": "{0}.b + {0}.d", "d": "{0}.c"}
    with serve(settings, "reactd") as server, closing(Client(server.address)) as client:
        client.ok("set", key="layer0", value=dict(zip("abcd", CELLX_INPUTS[-1])))
        define(client, [
            {"op": "compute", "key": f"layer{n + 1}.{name}", "expr": formula.format(f"layer{n}")}
            for n in range(layers) for name, formula in formulas.items()])
        for name in formulas:
            client.ok("watch", key=f"layer{layers}.{name}", old=False)
        steps = itertools.cycle([cellx_step(inputs, layers) for inputs in CELLX_INPUTS])
        return for_each_node(measure_steps(settings, server, client, steps))


def cellx_in_node(settings: Settings, library: str, layers: int) -> Figures:
    # The compiler needs longer than the other peers' caches do.
    command = ["node", HERE / "cellx.js", library, layers, settings.warm_ms * 4,
               settings.measure_ms]
    with launch(settings, command, SERVER_CORE) as process:
        return for_each_node(collect(settings, process))


def for_each_node(figures: Figures) -> Figures:
    return {"cpu_each": figures["cpu_ns"] / figures["operations"],
            "nodes": figures["operations"] / figures["updates"]}


def cellx(settings: Settings) -> Row:
    """Each layer is (a, b, c, d) = (b, a - c, b + d, c) of the one before. An update writes all
    four inputs in one tick or batch, (4, 3, 2, 1) and (1, 2, 3, 4) by turns, and checks the four
    watched values of the last layer. reactd's CPU includes the network; the libraries run inside
    one Node process, warmed up, with Vue's production build. Recomputed nodes are counted by
    `evaluations` in reactd's `info`, and by a counter in the getters of a second, untimed graph in
    Node."""
    layers = settings.size(1000, 16)
    return Row(f"the cellx graph, {layers:,} layers",
               {"reactd": partial(cellx_in_reactd, settings, layers),
                "alien-signals": partial(cellx_in_node, settings, "alien", layers),
                "Vue": partial(cellx_in_node, settings, "vue", layers)},
               [Line("cpu_each", "CPU per recomputed node", "ns", 0.75),
                Line("nodes", "nodes recomputed per update", "")])


AGGREGATES = [
    "sum(users, u => u.score)",
    "max(users, u => u.score)",
    f"count(users, u => u.score > {SCORE_LIMIT // 2})",
    f"top(users, {TOP_COUNT}, u => u.score)",
]


class Scores:
    """What AGGREGATES must give, for distinct scores."""

    def __init__(self, scores: list[int]) -> None:
        self.scores = list(scores)
        self.ranked = sorted((score, member) for member, score in enumerate(scores))
        self.total = sum(scores)

    def write(self, member: int, score: int) -> None:
        old = self.scores[member]
        del self.ranked[bisect.bisect_left(self.ranked, (old, member))]
        bisect.insort(self.ranked, (score, member))
        self.scores[member] = score
        self.total += score - old

    def results(self) -> list[object]:
        high = len(self.ranked) - bisect.bisect_left(self.ranked, (SCORE_LIMIT // 2 + 1, 0))
        top = [{"score": score} for score, _ in reversed(self.ranked[-TOP_COUNT:])]
        return [self.total, self.ranked[-1][0], high, top]


@functools.cache
def plan_scores(members: int, writes: int) -> tuple[list[int], list[Step]]:
    """Returns the first scores, and the writes."""
    chance = random.Random(1)
    scores = chance.sample(range(SCORE_LIMIT), members + writes)
    model = Scores(scores[:members])
    before = model.results()
    steps = []
    for turn, score in enumerate(scores[members:]):
        member = model.ranked[-1][1] if turn % 10 == 0 else chance.randrange(members)
        model.write(member, score)
        after = model.results()
        events = [{"watch": index + 1, "value": value}
                  for index, value in enumerate(after) if value != before[index]]
        patch = [{"op": "replace", "path": f"/u{member}/score", "value": score}]
        events.append({"watch": len(AGGREGATES) + 1, "key": "users", "patch": patch})
        write = {"op": "set", "key": f"users.u{member}.score", "value": score}
        steps.append(Step(encode(write), events))
        before = after
    return scores[:members], steps


def measure_aggregates(settings: Settings, members: int) -> Figures:
    scores, steps = plan_scores(members, writes=1000 + settings.measure_ms * 25)
    with serve(settings, "reactd") as server, closing(Client(server.address)) as client:
        client.ok("set", key="users",
                  value={f"u{member}": {"score": score} for member, score in enumerate(scores)})
        for expr in AGGREGATES:
            client.ok("watch", expr=expr, old=False)
        client.ok("watch", key="users", mode="patch")
        figures = measure_steps(settings, server, client, iter(steps))
        return {"cpu_each": figures["cpu_ns"] / figures["updates"]}


def aggregates(settings: Settings) -> Row:
    """One client watches the sum, max, count and top ten of the members' scores, and the whole
    collection as patches. It writes one score, waits for the batch, and repeats; every tenth write
    replaces the maximum. Each event is compared with a model. The CPU is that of the whole tick,
    with its read and its write."""
    small = settings.size(2000, 200)
    sizes = [small * settings.size(100, 10), small]
    return Row("one write under sum, max, count, top and a patch watcher",
               {f"{size:,} members": partial(measure_aggregates, settings, size) for size in sizes},
               [Line("cpu_each", "CPU per write", "ns", 3.0)])


ROWS = [cellx, aggregates]
