import copy
import random
import threading

import pytest

import reactd
from harness import TIMEOUT, wait_until
from reactd import _subscription, expr


def due(db, watcher):
    """The events so far."""
    db.tick()
    events = []
    try:
        while True:
            events.append(watcher.next(0))
    except (TimeoutError, reactd.ClosedError):
        return events


def test_events(db):
    watcher = db.watch("a", immediate=True, why=True)
    db.set("a", 1)
    db.delete("a")
    assert [(e.key, e.value, e.old, e.exists, e.rev) for e in due(db, watcher)] == [
        ("a", None, None, False, 0), ("a", 1, None, True, 1), ("a", None, 1, False, 2)]
    db.set("a", {"b": 1})
    assert watcher.next(TIMEOUT).why == ["a"]
    assert (watcher.value, watcher.exists, watcher.rev) == ({"b": 1}, True, 3)


def test_errors_are_states(db):
    db.compute("all.double", "n * 2")
    watcher, parent = db.watch(expr("all.double + 1")), db.watch("all", immediate=True)
    assert isinstance(watcher.error, reactd.WrongTypeError)
    assert [(error.key, error.code) for error in next(parent).errors] == [("all.double", "type")]
    db.set("n", 1)
    db.set("n", "text")
    good, bad = due(db, watcher)
    assert (good.key, good.value, good.error) == (None, 3, None)
    assert (bad.value, bad.old, bad.error.code) == (None, 3, "type")


def test_wildcards(db):
    db.set("users", {"ada": {"on": True}, "b.c": {"on": False}})
    watcher = db.watch("users.*.on")
    assert watcher.matches == {"users.ada.on": True, 'users["b.c"].on': False}
    db.delete("users.ada")
    assert [(e.key, e.exists) for e in due(db, watcher)] == [("users.ada.on", False)]
    assert watcher.matches == {'users["b.c"].on': False}


@pytest.mark.parametrize("immediate, values", [(False, [1]), (True, [None])])
def test_once(db, immediate, values):
    watcher = db.watch("n", once=True, immediate=immediate)
    db.incr("n")
    db.incr("n")
    assert [event.value for event in watcher] == values
    assert db.info()["watchers"] == 0


def test_leaving_a_loop_ends_its_watcher(db):
    for _ in db.watch("a", immediate=True):
        assert db.info()["watchers"] == 1
        break
    wait_until(lambda: db.info()["watchers"] == 0, "the watcher to end")


def test_closing_wakes_a_reader(db):
    watcher = db.watch("a")
    reader = threading.Thread(target=list, args=[watcher])
    reader.start()
    watcher.close()
    reader.join(TIMEOUT)
    assert not reader.is_alive() and db.info()["watchers"] == 0


def test_a_slow_reader_gets_the_latest_values(db, monkeypatch):
    monkeypatch.setattr(_subscription, "BACKLOG", 2)
    values, patches = db.watch("n.*"), db.watch("n", mode="patch")
    for _ in range(6):
        db.incr("n.a")
    db.set("n.brief", 1)
    db.delete("n.brief")
    assert [(e.value, e.old, e.lagged) for e in due(db, values)] == [
        (1, None, False), (2, 1, False), (6, 2, True)]
    assert [event.patch for event in due(db, patches)] == [
        [{"op": "replace", "path": "", "value": {"a": 1}}],
        [{"op": "replace", "path": "/a", "value": 2}],
        [{"op": "replace", "path": "", "value": {"a": 6}}]]


def test_iterating_a_mirror_gives_the_latest_state(db):
    mirror = db.mirror("list")
    for number in range(3):
        db.push("list", number)
    assert [event.value for event in due(db, mirror)] == [[0, 1, 2]]


def test_a_mirror_follows_random_writes_and_leaves_its_snapshots_alone(db):
    choose = random.Random(6)
    names = ["a", "b", "0", "x/y", "~1", "", "__proto__"]

    def value(depth=0):
        kind = choose.randrange(4 if depth < 3 else 2)
        if kind < 2:
            return choose.choice([None, True, 1, 2**60, "text"])
        items = [value(depth + 1) for _ in range(choose.randrange(4))]
        return items if kind == 2 else {choose.choice(names): item for item in items}

    db.compute("count", "count(Object.keys(doc))")
    whole, part = db.mirror(""), db.mirror("doc.a")
    snapshots = []
    for step in range(1500):
        key = ["doc", *choose.choices(names, k=choose.choice([0, 1, 1, 1, 2, 2, 2, 3]))]
        write = choose.choice([db.set, db.set, db.push, db.unshift, db.merge,
                               lambda key, _: db.delete(key), lambda key, _: db.shift(key),
                               lambda key, _: db.reverse(key)])
        try:
            write(key, value())
        except (reactd.WrongTypeError, reactd.OutOfRangeError, reactd.BadRequestError):
            pass
        if step % 5 == 0:
            db.tick()
            assert [whole.value, part.value] == db.get_many(["", "doc.a"])
            snapshots.append((whole.value, copy.deepcopy(whole.value)))
    assert all(snapshot == original for snapshot, original in snapshots)
    assert whole.rev > 300
