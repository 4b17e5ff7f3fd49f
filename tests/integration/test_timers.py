"""Expiry, ephemeral keys and throttles."""

import time

HOUR = 3_600_000


def test_expiry_is_an_ordinary_deletion(client):
    client.ok("compute", key="alive", expr="count(sessions)")
    client.ok("effect", name="log", key="sessions.*", if_="$value == null",
              do=[{"op": "push", "key": "ended", "expr": "$old"}])
    client.ok("watch", key="alive")
    started = time.monotonic()
    client.ok("set", key="sessions.a", value="ada", ttl_ms=50)
    assert client.batch()["events"][0]["value"] == 1
    assert client.batch()["events"] == [{"watch": 1, "key": "alive", "value": 0, "old": 1}]
    assert time.monotonic() - started > 0.048
    assert client.get("ended") == ["ada"]


def test_what_ends_a_lease_and_what_keeps_it(client):
    endings = {
        "set": {"op": "set", "key": "set.x", "value": 1},
        "parent": {"op": "set", "key": "parent", "value": {"x": 1}},
        "expire": {"op": "expire", "key": "expire.x"},
        "longer": {"op": "expire", "key": "longer.x", "ttl_ms": HOUR},
    }
    keepings = {
        "incr": {"op": "incr", "key": "incr.x"},
        "merge": {"op": "merge", "key": "merge", "value": {"x": 5}},
    }
    writes = {**endings, **keepings}
    leased = [{"op": "set", "key": f"{name}.x", "value": 1, "ttl_ms": 1} for name in writes]
    client.ok("watch", expr="merge != null && merge.x == null")
    client.ok("txn", ops=[*leased, *writes.values()])
    assert client.batch()["events"][0]["value"] is True
    assert [name for name, value in client.get("").items() if value] == list(endings)


def test_keys_expire_in_order_of_their_deadlines(client):
    client.ok("watch", key="k.*", flush="sync")
    client.ok("txn", ops=[{"op": "set", "key": f"k.{ttl}", "value": 1, "ttl_ms": ttl}
                          for ttl in (30, 10, 20)])
    client.batch()
    gone = []
    while len(gone) < 3:
        gone += [event["key"] for event in client.batch()["events"]]
    assert gone == ["k.10", "k.20", "k.30"]


def test_more_keys_expire_together_than_one_tick_takes(client):
    client.ok("txn", ops=[{"op": "set", "key": f"k.{number}", "value": 1, "ttl_ms": 1}
                          for number in range(21_000)])
    left = client.ok("watch", expr="count(k)")["value"]
    while left:
        left = client.batch()["events"][0]["value"]
    assert client.ok("info")["leases"] == 0


def test_an_ephemeral_key_belongs_to_whoever_set_it_last(daemon, client):
    first, second = daemon.client(), daemon.client()
    for name in ("own", "taken", "kept", "timed"):
        first.ok("set", key=name, value=1, ephemeral=True)
    second.ok("set", key="taken", value=1, ephemeral=True)
    second.ok("set", key="kept", value=1)
    second.ok("expire", key="timed", ttl_ms=HOUR)
    client.ok("watch", key="")
    first.close()
    assert client.batch()["events"][0]["value"] == {"taken": 1, "kept": 1}
    second.close()
    assert client.batch()["events"][0]["value"] == {"kept": 1}


def test_a_throttle_spaces_events_and_delivers_the_last_value(client):
    client.ok("watch", key="n", throttle_ms=40)
    started = time.monotonic()
    for _ in range(300):
        client.ok("incr", key="n")
    events = client.batch()["events"]
    while events[-1]["value"] < 300:
        events += client.batch()["events"]
    assert len(events) <= 1 + (time.monotonic() - started) / 0.039
    assert [event["old"] for event in events] == [None, *(event["value"] for event in events[:-1])]


def test_a_throttled_sync_watcher_says_that_it_skipped_values(client):
    client.ok("watch", key="n", throttle_ms=20, flush="sync")
    client.pipeline([{"op": "incr", "key": "n"}] * 3)
    assert client.batch()["events"] == [{"watch": 1, "key": "n", "value": 1, "old": None}]
    assert client.batch()["events"] == [
        {"watch": 1, "key": "n", "value": 3, "old": 1, "lagged": True}]
