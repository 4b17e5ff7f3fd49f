"""Aggregates over large collections: exact, and with work and records that stay small."""

import math
import random

import pytest

SIZE = 5000
AGGREGATES = {kind: f"{kind}(users, u => u.score)" for kind in ("sum", "avg", "min", "max")}
AGGREGATES["count"] = "count(users, u => u.score > limit)"
AGGREGATES["top"] = "top(users, 3, u => u.score).map(u => u.score)"


def expected(scores):
    return {"sum": math.fsum(scores), "avg": math.fsum(scores) / len(scores), "min": min(scores),
            "max": max(scores), "count": sum(score > 0.5 for score in scores),
            "top": sorted(scores, reverse=True)[:3]}


@pytest.mark.parametrize("shape", [list, dict])
def test_results_never_drift_and_records_stay_few(client, shape):
    rng = random.Random(1)
    scores = [rng.random() for _ in range(SIZE)]
    names = list(range(SIZE))
    rows = [{"score": score} for score in scores]
    client.ok("set", key="users", value=rows if shape is list else dict(zip(names, rows)))
    client.ok("set", key="limit", value=0.5)
    for name, expr in AGGREGATES.items():
        client.ok("compute", key=f"stats.{name}", expr=expr)
    for step in range(150):
        index = scores.index(max(scores)) if step % 2 else rng.randrange(len(scores))
        key = ["users", index if shape is list else names[index]]
        score = rng.random() * rng.choice([1, 1, 1e-12, 1e25, -1e25])
        if step % 5 == 0:
            client.ok("del", key=key)
            del scores[index], names[index]
        elif step % 5 == 1:
            names.append(SIZE + step)
            client.ok("set", key=["users", len(scores) if shape is list else names[-1]],
                      value={"score": score})
            scores.append(score)
        else:
            client.ok("set", key=[*key, "score"], value=score)
            scores[index] = score
        assert client.get("stats") == expected(scores)
    fresh = {name: client.ok("eval", expr=expr)["value"] for name, expr in AGGREGATES.items()}
    assert fresh == expected(scores)
    info = client.ok("info")
    assert info["paths"] < 40 and info["edges"] < 40


def test_a_write_reruns_only_what_it_reaches(client):
    client.ok("set", key="users", value=[{"base": 1}] * 300)
    client.pipeline({"op": "compute", "key": f"users[{n}].score", "expr": f"users[{n}].base * 2"}
                    for n in range(300))
    client.ok("compute", key="total", expr="sum(users, u => u.score)")
    assert client.get("total") == 600
    before = client.ok("info")["evaluations"]
    client.ok("incr", key="users[7].base")
    assert client.get("total") == 602
    # The member's computed, the aggregate, and the computed that holds it.
    assert client.ok("info")["evaluations"] - before == 3
    client.ok("set", key="users[8].name", value="unread")
    assert client.get("total") == 602
    assert client.ok("inspect", key="total")["runs"] == 2


def test_the_steps_for_a_change_do_not_grow_with_the_collection(client):
    client.ok("set", key="rows", value=[1] * 200)
    client.ok("compute", key="total", expr="sum(rows, r => r * 2)")
    client.get("total")
    costs = set()
    for size in range(400, 20_001, 200):
        before = client.ok("info")["steps"]
        client.ok("push", key="rows", values=[1] * 200)
        assert client.get("total") == 2 * size
        costs.add(client.ok("info")["steps"] - before)
    assert len(costs) == 1 and 200 < costs.pop() < 4000


@pytest.mark.parametrize("large", [0, 128])
def test_a_member_may_read_the_top_that_holds_it(start, large):
    client = start("--large-collection", large).client()
    client.ok("set", key="users", value={"a": {"score": 1}, "b": {"score": 2}})
    client.ok("compute", key="users.b.best", expr="top(users, 1, u => u.score)[0].score")
    assert client.get("users.b.best") == 2
