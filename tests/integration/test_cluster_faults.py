"""Three etcd members and three daemons, under load and faults. FAULT_ROUNDS asks for more."""

import os
import random

import pytest

from etcd import Etcd
from harness import dump_of, wait_until
from workload import Workload, prepare

ROUNDS = int(os.environ.get("FAULT_ROUNDS", 1))


@pytest.fixture
def etcd(tmp_path):
    members = Etcd(tmp_path, flags=["--heartbeat-interval", "50", "--election-timeout", "500"])
    yield members
    members.stop()


def settle(client):
    wait_until(lambda: client.call("tick")["ok"], "the daemon to reach etcd")


def test_no_write_is_lost_or_doubled(etcd, start):
    chance = random.Random(ROUNDS)
    daemons = [start("--etcd", ",".join(etcd.urls[n:] + etcd.urls[:n]), "--cluster", "c",
                     "--compact-min", "32K", "--etcd-timeout-ms", 2000, "--http", "127.0.0.1:0")
               for n in range(3)]
    prepare(daemons[0].client())

    def watch(daemon):
        client = daemon.client()
        settle(client)
        return client, client.ok("watch", expr="[counter, swapped, bank]")["value"]

    watchers = [watch(daemon) for daemon in daemons]

    def kill_daemon():
        index = chance.randrange(3)
        daemons[index].restart(kill=True)
        watchers[index] = watch(daemons[index])

    def kill_leader():
        leader = etcd.leader()
        etcd.kill(leader)
        load.progress(100)
        etcd.start(leader)

    def pause_leader():
        leader = etcd.leader()
        etcd.pause(leader)
        load.progress(100)
        etcd.resume(leader)

    def lose_quorum():
        paused = chance.sample(range(3), 2)
        for member in paused:
            etcd.pause(member)
        for daemon in daemons:
            wait_until(lambda: daemon.http("/healthz")[0] == 503, "/healthz to fail")
        for member in paused:
            etcd.resume(member)

    with Workload([daemon.address for daemon in daemons], seed=ROUNDS, writers=6) as load:
        for _ in range(ROUNDS):
            for fault in (kill_daemon, kill_leader, pause_leader, kill_daemon, lose_quorum):
                load.progress(chance.randint(50, 150))
                fault()
                etcd.wait_until_healthy()
        load.progress(100)

    # Once each daemon has had a turn, none has an abandoned entry that could still be written.
    for _ in range(2):
        for client, _ in watchers:
            settle(client)
    store = watchers[0][0].get("")
    load.verify(store)
    # Snapshots are the job of one daemon, which may be a killed one until its lease ends.
    wait_until(lambda: "/reactd/c/snapshot" in etcd.pairs("/reactd/c/"), "a snapshot")
    for client, first in watchers:
        values = [first] + [event["value"] for event in client.events()]
        assert values[-1] == [store["counter"], store["swapped"], store["bank"]]
    dumps = [dump_of(client) for client, _ in watchers]
    assert dumps[0] == dumps[1] == dumps[2]
    assert len({client.ok("ping")["rev"] for client, _ in watchers}) == 1
    assert not any("disagree" in daemon.log for daemon in daemons)
    print(f"{load.acknowledged()} writes acknowledged")
    for daemon in daemons:
        daemon.stop()
