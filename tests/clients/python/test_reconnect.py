import queue
import re
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import reactd
from harness import TIMEOUT, wait_until
from reactd import _route, expr
from test_watch import due


def take_down(proxy, db):
    proxy.go_down()
    wait_until(lambda: db.status == "connecting", "the client to notice")


def test_a_restart_in_mid_use(start, connect, tmp_path):
    daemon = start("--data-dir", tmp_path / "data")
    statuses = queue.Queue()
    db = connect(daemon.address, on_status=statuses.put)
    db.set("doc", {"list": [1]})
    db.set("online.me", "yes", ephemeral=True)
    watcher, online, mirror = db.watch("doc.list"), db.watch("online.*"), db.mirror("doc")
    daemon.restart(kill=True)
    assert [statuses.get(timeout=TIMEOUT) for _ in "123"] == [
        "connected", "connecting", "connected"]
    db.push("doc.list", 2)
    assert [(e.value, e.old, e.resumed) for e in due(db, watcher)] == [([1, 2], [1], False)]
    assert (due(db, online), mirror.value) == ([], {"list": [1, 2]})
    assert daemon.client().get("online") == {"me": "yes"}
    db.close()
    assert daemon.client().get("online") == {}


def test_what_changed_meanwhile_is_delivered(proxy, connect, db):
    db.set("", {"same": {"a": 1, "b": 2}, "flag": 1, "users": {"ada": 1, "bob": 1, "cy": 1}})
    far = connect(proxy.address)
    same, flag, users = far.watch("same", immediate=True), far.watch("flag"), far.watch("users.*")
    total, patches = far.watch(expr("sum(users)")), far.watch("users", mode="patch")
    once, closed, mirror = far.watch("users.*", once=True), far.watch("flag"), far.mirror("users")
    take_down(proxy, far)
    closed.close()
    now = {"bob": 5, "cy": 1, "dee": 1}
    db.set("", {"same": {"b": 2, "a": 1}, "flag": True, "users": now})
    proxy.down = False
    assert [event.resumed for event in due(far, same)] == [False]
    assert [(e.value, e.old, e.resumed) for e in due(far, flag)] == [(True, 1, True)]
    assert [(e.key, e.value, e.old, e.exists) for e in due(far, users)] == [
        ("users.ada", None, 1, False), ("users.bob", 5, 1, True), ("users.dee", 1, None, True)]
    assert [(e.value, e.old) for e in due(far, total)] == [(7, 3)]
    assert [e.patch for e in due(far, patches)] == [[{"op": "replace", "path": "", "value": now}]]
    assert (len(list(once)), mirror.value, far.info()["watchers"]) == (1, now, 6)


def test_a_write_without_a_reply_is_not_repeated_but_a_read_is(proxy, connect, db):
    far = connect(proxy.address)
    proxy.mute = True

    def work():
        with pytest.raises(reactd.FateUnknownError, match="incr may or may not"):
            with far.pipeline() as pipeline:
                pipeline.incr("n")
                read = pipeline.get("n")
        return read.result()

    with ThreadPoolExecutor() as pool:
        result = pool.submit(work)
        wait_until(lambda: db.get("n"), "the write")
        proxy.cut()
        assert result.result(TIMEOUT) == 1
    assert far.get("n") == 1


def test_a_write_waits_for_a_connection(proxy, connect):
    far = connect(proxy.address)
    take_down(proxy, far)
    with ThreadPoolExecutor() as pool:
        result = pool.submit(far.incr, "n")
        wait_until(lambda: far._link.session._unsent, "the request")
        proxy.down = False
        assert result.result(TIMEOUT) == 1


def test_a_write_that_timed_out_unsent_is_never_sent(proxy, connect, db):
    far = connect(proxy.address, timeout=1)
    take_down(proxy, far)
    with pytest.raises(reactd.DisconnectedError, match=proxy.address):
        far.incr("n")
    proxy.down = False
    wait_until(lambda: far.status == "connected", "the connection")
    assert far.get() == {}


def test_ephemeral_keys_come_back_as_they_were_left(proxy, connect, db, errors):
    far = connect(proxy.address)
    for name in ("plain", "deleted", "kept", "under.a", "merged.a", "merged.b", 'q["a.b"]'):
        far.set(name, 1, ephemeral=True)
    far.txn([{"op": "SET", "key": ["in", "txn"], "value": {"l": []}, "ephemeral": True}])
    far.set("sum", expr("1 + 2"), ephemeral=True)
    far.set("large", "x" * 100_000, ephemeral=True)
    far.set("timed", 1, ephemeral=True, ttl_ms=3_600_000)
    far.set("expired", 1, ephemeral=True, ttl_ms=1)
    with pytest.raises(reactd.ConditionError):
        far.set("refused", 1, ephemeral=True, if_="false")
    far.incr("plain")
    far.push("in.txn.l", "item")
    far.delete("deleted")
    far.set("kept", 2)
    far.delete("under")
    far.merge("merged", {"a": None, "b": 5})
    far.delete(["q", "a.b"])
    wait_until(lambda: not db.get("expired"), "the expiry")
    before = db.get()
    take_down(proxy, far)
    wait_until(lambda: not db.get("plain"), "the keys to go")
    proxy.down = False
    assert far.get() == before
    [ttl] = re.findall(rb'"ttl_ms":(\d+)', proxy.requests)
    assert 3_000_000 < int(ttl) < 3_600_000
    far.close()
    assert db.get() == {"kept": 2, "merged": {}, "q": {}, "in": {}}
    assert errors.empty()


def test_a_lock_that_another_has_taken_is_not_stolen(proxy, connect, db, errors):
    far = connect(proxy.address)
    far.set("leader", "far", ephemeral=True, if_="leader == null")
    take_down(proxy, far)
    wait_until(lambda: not db.get("leader"), "the lock to go")
    db.set("leader", "near", ephemeral=True, if_="leader == null")
    proxy.down = False
    error = errors.get(timeout=TIMEOUT)
    assert (type(error), error.key, far.get("leader")) == (reactd.ConditionError, "leader", "near")


def test_a_key_is_taken_over_from_a_connection_that_lingers(proxy, connect, db):
    far = connect(proxy.address)
    value = {"text": 'a"\0\u2028${x}', "__proto__": [2**63 - 1, -2**63, 1e-7]}
    far.set(["on.line", "me"], value, ephemeral=True)
    proxy.cut(daemon_notices=False)
    far.ping()
    assert db.info()["connections"] == 3
    proxy.upstreams.pop(0).shutdown(2)
    wait_until(lambda: db.info()["connections"] == 2, "the old connection to end")
    assert db.get(["on.line", "me"]) == value


def test_changed_tokens(start, connect, tmp_path, errors):
    config = tmp_path / "reactd.conf"

    def configure(secret, read):
        config.write_text(f"[token app]\nsecret = {secret}\nread = {read}\nwrite = *\n")

    configure("the-first-of-the-secrets", "a, b")
    daemon = start("--config", config, "--memory")
    db = connect(daemon.address, token="the-first-of-the-secrets")
    db.set("unreadable", expr("3 - 2"), ephemeral=True)
    kept, revoked = db.watch("a"), db.watch("b")
    configure("the-first-of-the-secrets", "a, unreadable")
    daemon.process.send_signal(signal.SIGHUP)
    with pytest.raises(reactd.DeniedError):
        revoked.next(TIMEOUT)
    assert isinstance(errors.get(timeout=TIMEOUT), reactd.DeniedError)
    db.set("a", 1)
    assert (kept.next(TIMEOUT).value, db.get("unreadable")) == (1, 1)
    configure("the-second-of-the-secrets", "a")
    daemon.process.send_signal(signal.SIGHUP)
    assert isinstance(errors.get(timeout=TIMEOUT), reactd.AuthError)
    configure("the-first-of-the-secrets", "a")
    daemon.process.send_signal(signal.SIGHUP)
    assert db.get("a") == 1
    assert errors.empty()


def test_failover_to_the_next_address(start, connect):
    first, second = start(), start()
    second.client().ok("set", key="a", value="second")
    db = connect([first.address, second.address])
    db.set("me", 1, ephemeral=True)
    watcher = db.watch("a")
    first.kill()
    assert watcher.next(TIMEOUT).value == "second"
    assert (db.address, second.client().get("me")) == (second.address, 1)


def test_failover_from_a_daemon_that_goes_silent(proxy, daemon, connect):
    db = connect([proxy.address, daemon.address], timeout=1)
    watcher = db.watch("a")
    proxy.mute = True
    daemon.client().ok("set", key="a", value=1)
    assert watcher.next(TIMEOUT).resumed


def test_unavailable_writes_go_to_the_next_daemon_in_order(cut_off, daemon, connect):
    db = connect([cut_off().address, daemon.address])
    with db.pipeline() as pipeline:
        pipeline.push("list", 1)
        read = pipeline.get("list")
        pipeline.push("list", 2)
    assert (read.result(), db.get("list"), db.address) == ([1], [1, 2], daemon.address)


@pytest.mark.parametrize("later", ["unknown", "applied"])
def test_a_write_is_not_repeated_behind_a_later_one(cut_off, daemon, connect, later):
    db = connect([cut_off().address, daemon.address])
    with pytest.raises(reactd.UnavailableError):
        with db.pipeline() as pipeline:
            pipeline.incr("refused")
            second = pipeline.set(later, 1)
    if later == "unknown":
        pytest.raises(reactd.FateUnknownError, second.result)
    assert (db.get(), db.address) == ({}, daemon.address)


def test_stale_daemons_are_avoided(cut_off, daemon, connect):
    first = cut_off()
    reader = connect([first.address, daemon.address])
    idle = connect([first.address, daemon.address], timeout=1)
    watcher = idle.watch("a")
    first.stale = True
    assert connect([first.address, daemon.address]).address == daemon.address
    assert (reader.get("a"), reader.stale) == (None, False)
    event = watcher.next(TIMEOUT)
    assert (event.old, event.exists) == ("old", False)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("stale", [False, True])
def test_with_nowhere_to_go_reads_are_stale_and_writes_unavailable(cut_off, connect, count, stale):
    daemons = [cut_off() for _ in range(count)]
    for each in daemons:
        each.stale = stale
    db = connect([each.address for each in daemons])
    pytest.raises(reactd.UnavailableError, db.incr, "n")
    assert (db.get("a"), db.stale) == ("old", stale)


def test_pauses_grow_to_a_bound_and_start_again():
    route = _route.Route(_route.parse_addresses("[::1]:1"))
    pauses = [route.fail(reactd.DisconnectedError("refused")) for _ in range(2000)]
    assert pauses[:6] == sorted(pauses[:6]) and 1 <= min(pauses[6:]) < max(pauses) <= 2
    route.succeed()
    assert route.fail(reactd.DisconnectedError("refused")) <= 0.05
