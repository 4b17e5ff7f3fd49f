"""Limits other than those of one evaluation, with the address space capped at 2 GiB."""

import os
import resource
from pathlib import Path

import pytest

from harness import SANITIZED, connect, encode, wait_until

CAP = [] if SANITIZED else ["prlimit", f"--as={2 << 30}"]


@pytest.fixture
def daemon(start):
    return start(prefix=CAP)


def test_the_line_limit(client):
    def line(size):
        return '{"op":"set","key":"k","value":"' + "x" * (size - 33) + '"}'

    assert len(line(100)) == 100
    replies = client.pipeline(
        [line(16 << 20), line((16 << 20) + 1), line(20 << 20), {"op": "ping"}])
    assert [reply["ok"] for reply in replies] == [True, False, False, True]
    assert "max-line" in replies[1]["error"]["message"] and replies[3]["rev"] == 1


@pytest.mark.skipif(SANITIZED, reason="the cap is the point")
def test_a_full_line_of_tiny_containers(client):
    """Two bytes for each array is the most that a line can expand."""
    item = "[" * 50 + "]" * 50
    items = ",".join([item] * ((16 << 20) // (len(item) + 1) - 1))
    client.send('{"op":"set","key":"k","value":[' + items + "]}")
    assert client.reply()["ok"]
    client.send('{"op":"set","key":"k","value":[' + items + ",]}")
    assert client.reply()["error"]["code"] == "parse"


def test_the_nesting_limit(client):
    def write(segments, depth):
        client.send(f'{{"op":"set","key":"{".".join("k" * segments)}",'
                    f'"value":{"[" * depth}1{"]" * depth},"id":7}}')
        reply = client.reply()
        client.ok("del", key="k")
        assert reply["id"] == 7
        return reply["ok"] or reply["error"]["code"]

    assert [write(1, 127), write(128, 0), write(64, 64)] == [True] * 3
    assert [write(1, 128), write(129, 0), write(64, 65), write(1, 4_000_000)] == ["limit"] * 4


def test_the_watcher_limit(client):
    replies = client.pipeline({"op": "watch", "key": f"k{n}"} for n in range(100_001))
    assert replies[-2]["watch"] == 100_000 and replies[-1]["error"]["code"] == "limit"
    client.ok("unwatch", watch=1)
    assert client.ok("watch", key="more")["watch"] == 100_001


def test_requests_of_many_parts_cannot_explode(client):
    client.ok("set", key="big", value="x" * 5_000_000)
    client.ok("set", key="list", value=list(range(200_000)))
    client.ok("set", key="tree", value={"leaf": 1})
    doubling = [{"op": "copy", "from": "", "path": f"/c{n}"} for n in range(100)]
    for request in ({"op": "get", "keys": ["big"] * 10000},
                    {"op": "txn", "ops": [{"op": "get", "key": "big"}] * 10000},
                    {"op": "txn", "ops": [{"op": "reverse", "key": "list"}] * 100_000},
                    {"op": "patch", "key": "tree", "patch": doubling}):
        assert client.pipeline([request])[0]["error"]["code"] == "limit"
    assert client.ok("get", key="tree") == {"ok": True, "rev": 3, "value": {"leaf": 1}}


@pytest.mark.parametrize("durable", [False, True])
def test_max_memory(start, tmp_path, durable):
    client = start("--max-memory", "8M", *(["--data-dir", tmp_path] if durable else [])).client()
    client.ok("set", key="n", value=1)
    replies = [client.call("set", key=f"k{n}", value="x" * 100_000) for n in range(120)]
    stored = sum(reply["ok"] for reply in replies)
    assert 60 < stored < 84 and "max-memory" in replies[-1]["error"]["message"]
    assert client.ok("info")["keys"] == stored + 1
    assert client.error("set", key="copy", expr="$")["code"] == "limit"
    assert client.ok("incr", key="n")["value"] == 2 and len(client.get("k0")) == 100_000
    client.pipeline({"op": "del", "key": f"k{n}"} for n in range(20))
    client.ok("set", key="again", value="x" * 100_000)


def test_cached_results_cannot_outgrow_max_memory(start):
    client = start("--max-memory", "4M", "--max-eval-memory", "2M").client()
    client.pipeline(
        {"op": "compute", "key": f"c{n}", "expr": "'x'.repeat(500000)"} for n in range(40))
    replies = client.pipeline({"op": "eval", "expr": f"c{n}.length"} for n in range(40))
    assert replies[0]["value"] == 500000 and "max-memory" in replies[-1]["error"]["message"]
    assert client.ok("info")["memory"] < 7 << 20 and client.ok("eval", expr="[1, 2].join()")


def test_compiling_counts_towards_a_requests_steps(start):
    client = start("--max-eval-steps", 100_000).client()
    ops = [{"op": "compute", "key": f"c{n}", "expr": "1" + "+1" * 500} for n in range(20)]
    assert client.error("txn", ops=ops)["code"] == "limit" and client.ok("txn", ops=ops[:5])


def test_ten_thousand_connections_and_no_more(start):
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if hard < 10200:
        pytest.skip("the limit on open files is too low")
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    daemon = start(prefix=["prlimit", f"--nofile=1024:{hard}", *CAP[1:]])
    client = daemon.client()
    sockets = [connect(daemon.address) for _ in range(9999)]
    try:
        for sock in sockets:
            sock.sendall(encode({"op": "watch", "key": "k"}))
        assert all(b'"watch":1' in sock.recv(200) for sock in sockets)
        extra = daemon.client()
        assert "max-connections" in extra.read()["error"]["message"] and extra.is_closed()
        client.ok("set", key="k", value=1)
        assert all(b'"value":1' in sock.recv(200) for sock in sockets)
    finally:
        for sock in sockets:
            sock.close()
    wait_until(lambda: client.ok("info")["connections"] == 1, "the connections to close")


def test_it_does_not_spin_without_descriptors(start):
    daemon = start()
    pid, client = daemon.process.pid, daemon.client()
    client.ok("ping")
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (len(os.listdir(f"/proc/{pid}/fd")), limits[1]))
    waiting = daemon.client()
    daemon.wait_for_log("cannot accept")

    def is_asleep():
        return Path(f"/proc/{pid}/stat").read_text().split()[2] == "S"

    wait_until(is_asleep, "the daemon to sleep, which a spinning one never does")
    client.ok("ping")
    resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
    assert waiting.ok("ping") and daemon.log.count("cannot accept") == 1
