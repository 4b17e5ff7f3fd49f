"""Long chains, long cascades, and what the graph holds afterwards."""

import random

import pytest

from model.values import apply_patch

CHAIN = 100_000


def records(client):
    info = client.ok("info")
    return info["paths"], info["edges"]


def define_chain(client):
    replies = client.pipeline(f'{{"op":"compute","key":"c.n{n}","expr":"c.n{n - 1} + 1"}}'
                              for n in range(CHAIN, 0, -1))
    assert all(reply["ok"] for reply in replies)


def test_a_cold_chain_evaluates_updates_and_tears_down(start):
    # A stack this small leaves no room for recursion along the chain.
    client = start(prefix=["prlimit", "--stack=1048576"]).client()
    define_chain(client)
    client.ok("set", key="c.n0", value=0)
    assert client.ok("info")["evaluations"] == 0
    assert client.ok("watch", key=f"c.n{CHAIN}", why=True)["value"] == CHAIN
    client.ok("incr", key="c.n0")
    event, = client.events()
    assert (event["value"], event["why"]) == (CHAIN + 1, ["c.n0"])
    assert client.ok("info")["evaluations"] == 2 * CHAIN

    client.ok("txn", ops=[{"op": "del", "key": "c.n0"},
                          {"op": "compute", "key": "c.n0", "expr": f"c.n{CHAIN}"}])
    assert client.events()[0]["error"]["code"] == "cycle"

    client.ok("del", key="c")
    assert client.events()[0]["exists"] is False
    client.ok("unwatch", watch=1)
    assert records(client) == (0, 0)


def test_a_diamond_runs_each_computed_once_and_an_equal_result_stops_it(client):
    client.ok("set", key="n", value=1)
    for key, expr in {"a": "n * 2", "b": "n * 3", "sum": "a + b", "big": "sum > 100",
                      "label": "big ? 'big' : 'small'"}.items():
        client.ok("compute", key=key, expr=expr)
    client.ok("watch", key="label")
    client.ok("incr", key="n")
    assert client.events() == []
    runs = [client.ok("inspect", key=key)["runs"] for key in ("a", "b", "sum", "big", "label")]
    assert runs == [2, 2, 2, 2, 1]


def test_a_thousand_pipelined_writes_are_a_thousand_cascades(client):
    client.ok("effect", name="count", key="n", flush="sync", do=[{"op": "incr", "key": "seen"}])
    client.ok("watch", key="seen")
    client.pipeline([{"op": "incr", "key": "n"}] * 1000)
    client.ok("tick")
    assert [batch.get("warnings") for batch in client.pushes] == [None]
    assert client.events() == [{"watch": 1, "key": "seen", "value": 1000, "old": None}]


def test_a_wildcard_effect_may_run_for_more_matches_than_the_loop_guard(client):
    client.ok("effect", name="count", key="k.*", do=[{"op": "incr", "key": "seen"}])
    client.ok("set", key="k", value=[0] * 500)
    client.ok("tick")
    assert (client.get("seen"), client.pushes) == (500, [])


def test_tangled_cycles_make_no_event_when_nothing_changed(client):
    client.ok("set", key="on", value=True)
    client.ok("compute", key="o.a", expr="on && o")
    client.ok("compute", key="o.b", expr="on && o")
    client.ok("watch", key="o")
    for first in ("o.b", "o.a"):
        client.pipeline([{"op": "set", "key": "on", "value": False},
                         {"op": "set", "key": "on", "value": True}, {"op": "get", "key": first}])
        assert client.events() == []


def test_one_write_to_a_large_object_is_one_small_event(client):
    client.ok("set", key="big", value={f"m{n}": {"x": n} for n in range(20_000)})
    client.ok("watch", key="big", mode="patch")
    client.ok("watch", key="big.*.x")
    client.ok("incr", key="big.m7.x")
    assert client.events() == [
        {"watch": 1, "key": "big", "patch": [{"op": "replace", "path": "/m7/x", "value": 8}]},
        {"watch": 2, "key": "big.m7.x", "value": 8, "old": 7}]
    assert records(client) == (1, 0)


def test_splices_make_a_patch_exactly_when_they_do_not_cancel_out(client):
    rng = random.Random(1)
    items = [0] * 12 + [1]
    client.ok("set", key="doc.list", value=items)
    client.ok("watch", key="doc", mode="patch")
    for _ in range(400):
        before, requests = list(items), []
        for _ in range(rng.randint(1, 2)):
            source, target = (rng.choice([0, 1, 11, 12]) for _ in range(2))
            items.insert(target, items.pop(source))
            requests += [{"op": "splice", "key": "doc.list", "start": source, "count": 1},
                         {"op": "splice", "key": "doc.list", "start": target, "count": 0,
                          "values": [items[target]]}]
        client.pipeline(requests)
        patched = [apply_patch({"list": before}, event["patch"]) for event in client.events()]
        assert patched == ([] if items == before else [{"list": items}])


@pytest.mark.parametrize("expr", ["[o.a].length", "[o['a' + '']].length", "o.a < null"])
def test_a_container_that_is_never_looked_at_is_still_an_input(client, expr):
    client.ok("set", key="o.a", value={})
    client.ok("compute", key="reader", expr=expr)
    client.get("reader")
    client.ok("del", key="o.a")
    client.ok("compute", key="o.a", expr="1 / 0")
    assert client.error("get", key="reader")["code"] == "math"


def test_a_wildcard_effect_that_multiplies_its_matches_is_stopped(start):
    client = start("--max-eval-memory", "1M").client()
    client.ok("effect", name="e", key="l.*", do=[{"op": "push", "key": "l", "values": [1, 2]}])
    client.ok("push", key="l", value=0)
    assert [(w["name"], w["code"]) for w in client.batch()["warnings"]] == [("e", "limit")]
    assert 2000 < client.ok("eval", expr="l.length")["value"] < 2100


@pytest.mark.parametrize("expr", ["sum(o, v => v.n * 2 + 1)", "top(o, 2, v => v.n)"])
def test_an_aggregate_meets_the_step_limit_where_a_fresh_one_does(start, expr):
    client = start("--max-eval-steps", 5000).client()
    client.ok("compute", key="followed", expr=expr)
    outcomes = []
    for n in [*range(600), *range(599, 0, -1)]:
        growing = len(outcomes) < 600
        replies = client.pipeline([
            {"op": "set", "key": f"o.k{n}.n", "value": n} if growing
            else {"op": "del", "key": f"o.k{n}"},
            {"op": "compute", "key": "fresh", "expr": expr}, {"op": "get", "key": "fresh"},
            {"op": "get", "key": "followed"}, {"op": "del", "key": "fresh"}])
        assert replies[2].get("value") == replies[3].get("value"), n
        outcomes.append(replies[3]["ok"])
    assert outcomes[150] and not outcomes[599] and outcomes[-150]
