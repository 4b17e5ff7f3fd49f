"""Sends the same requests to a daemon and to the model, and compares everything that comes back."""

import collections
import json
import random

from .engine import Engine
from .generator import Generator
from .snapshot import Snapshot
from .values import MISSING, identical, lookup, replaced
from .watchers import Watcher, check_events, faults_of, shows

READS = {"get", "eval", "keys", "watch", "unwatch"}


def reduced(reply):
    """A reply as the model gives it, without the text of errors."""
    reply = dict(reply)
    if "error" in reply:
        reply["error"] = reply["error"]["code"]
    if "errors" in reply:
        reply["errors"] = faults_of(reply)
    if "results" in reply:
        reply["results"] = list(map(reduced, reply["results"]))
    return reply


class Peer:
    def __init__(self, daemon):
        self.client = daemon.client()
        self.watchers = {}
        self.last_id = 0


class Driver:
    def __init__(self, daemon, seed):
        self.daemon = daemon
        self.rng = random.Random(seed)
        self.engine = Engine()
        self.generator = Generator(self.rng, self.engine)
        self.traffic = []  # each message, after the request that it answers or None
        self.peers = [Peer(daemon) for _ in range(3)]
        self.counts = collections.Counter()
        self.tick(self.peers[0], [self.generator.collection() for _ in range(5)])

    def exchange(self, peer, requests):
        """Requests sent in one write share a tick. What is printed shows after a failure."""
        requests = [*requests, {"op": "tick"}]
        peer.client.send(*requests)
        replies = [peer.client.reply() for _ in requests]
        for request, reply in zip(requests[:-1], replies):
            print(f"{'ABC'[self.peers.index(peer)]}> {json.dumps(request)}\n#  {reply}")
        self.traffic += [*zip(requests, replies), *((None, push) for push in peer.client.pushes)]
        return replies

    def check_reply(self, peer, request, reply, disk_full):
        engine = self.engine
        success = {"ok": True, "rev": engine.rev}
        if request["op"] == "watch":
            peer.last_id += 1
            assert (reply["rev"], reply["watch"]) == (engine.rev, peer.last_id), reply
            peer.watchers[peer.last_id] = Watcher(request, reply, engine.state, len(engine.moments))
            return
        if request["op"] == "unwatch":
            found = peer.watchers.pop(request["watch"], None)
            expected = success if found else {"ok": False, "error": "not_found"}
        elif disk_full and request["op"] not in READS:
            expected = {"ok": False, "error": "storage"}
        else:
            expected = engine.request(request, peer)
        assert identical(reduced(reply), expected), f"{request}: {reply}, not {expected}"
        self.counts[expected.get("error", "ok")] += 1

    def check_batch(self, peer, wrote):
        engine = self.engine
        batches, peer.client.pushes = peer.client.pushes, []
        assert len(batches) <= 1, batches
        batch = batches[0] if batches else {"events": [], "rev": engine.rev}
        assert batch["rev"] == engine.rev
        assert not batches or batch["events"] or batch["warnings"]
        check_events(peer.watchers, engine.moments, batch["events"])
        warnings = {(warning["name"], warning["code"]) for warning in batch.get("warnings", [])}
        assert warnings <= (engine.possible_warnings if wrote else set())
        assert not wrote or engine.warned <= {name for name, _ in warnings}
        self.counts["events"] += len(batch["events"])

    def end_tick(self, sender=None, wrote=False):
        self.engine.cascade("post")
        for peer in self.peers:
            if peer is not sender:
                assert self.exchange(peer, [])[0]["rev"] == self.engine.rev
            self.check_batch(peer, wrote and peer is sender)
        self.engine.begin_tick()

    def tick(self, peer, requests, disk_full=False):
        for request, reply in zip(requests, self.exchange(peer, requests)):
            self.check_reply(peer, request, reply, disk_full)
            self.engine.cascade()
        print()
        self.end_tick(peer, any(request["op"] not in READS for request in requests))

    def step(self):
        peer = self.rng.choice(self.peers)
        if self.rng.random() < 0.02:
            self.disconnect(peer)
        else:
            self.tick(peer, self.generator.burst(list(peer.watchers)))

    def step_on_full_disk(self, switch):
        """`switch` is the file that faults.c reads."""
        peer = self.rng.choice(self.peers)
        certain = {"op": "effect", "name": "never", "expr": "0", "do": [{"op": "del", "key": "a"}]}
        switch.write_text("enospc")
        print("# the disk is full")
        self.tick(peer, [*self.generator.burst(list(peer.watchers)), certain], disk_full=True)
        switch.write_text("")
        # Until a write has worked again, the daemon puts off deleting ephemeral keys.
        certain["expr"] = self.generator.operand()
        self.tick(peer, [{"op": "txn", "ops": [certain, {"op": "stop", "name": "never"}]}])

    def disconnect(self, peer):
        index = self.peers.index(peer)
        print(f"{'ABC'[index]}!")
        peer.client.ok("quit")
        assert peer.client.is_closed()
        peer.client.close()
        self.peers[index] = Peer(self.daemon)
        self.engine.release(peer)
        self.end_tick()

    def restart(self):
        for peer in list(self.peers):
            self.disconnect(peer)
        print("# restart")
        self.daemon.restart(kill=self.rng.random() < 0.5)
        self.peers = [Peer(self.daemon) for _ in self.peers]
        self.engine.restart()
        self.check_state()

    def check_state(self):
        client, engine = self.peers[0].client, self.engine
        self.tick(self.peers[0], [{"op": "get", "key": ""}])
        info = client.ok("info")
        assert (info["effects"], info["leases"]) == (len(engine.effects), len(engine.leases))
        assert info["watchers"] == sum(len(peer.watchers) for peer in self.peers)
        for path, lease in engine.leases.items():
            reply = client.ok("inspect", key=path)
            assert ("ttl_ms" in reply, "ephemeral" in reply) == tuple(map(bool, lease))

    def check_dump(self, fresh):
        """Pipes a dump into the client of an empty daemon."""
        client, engine = self.peers[0].client, self.engine
        end = client.ok("dump")
        lines, client.pushes = [*client.pushes, end], []
        assert all(reply["ok"] for reply in fresh.pipeline(lines))
        root = engine.root
        for path, lease in engine.leases.items():
            if lease.owner and lookup(root, path) is not MISSING:
                root = replaced(root, path, MISSING)
        assert shows(fresh.ok("get", key=""), Snapshot(root).read(()))
        kept = [path for path in engine.leases if lookup(root, path) is not MISSING]
        assert all("ttl_ms" in fresh.ok("inspect", key=path) for path in kept)
        for name, effect in engine.effects.items():
            copy = fresh.ok("inspect", name=name)
            assert all(copy[field] == value for field, value in effect.definition.items()
                       if field not in ("op", "name"))

    def tear_down(self):
        self.check_state()
        stops = [{"op": "stop", "name": name} for name in self.engine.effects]
        self.tick(self.peers[0], [*stops, {"op": "del", "key": ""}])
        for peer in self.peers:
            self.tick(peer, [{"op": "unwatch", "watch": number} for number in peer.watchers])
        info = self.peers[0].client.ok("info")
        counts = ["paths", "edges", "computeds", "watchers", "effects", "leases", "keys"]
        assert {name: info[name] for name in counts} == dict.fromkeys(counts, 0)
