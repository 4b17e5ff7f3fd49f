"""Failover between the daemons of a real cluster."""

import contextlib
import shutil

import pytest

import reactd
from etcd import Etcd
from harness import wait_until
from proxy import Proxy


@pytest.mark.skipif(not shutil.which("etcd"), reason="etcd is not installed")
def test_leaving_a_daemon_that_loses_etcd(stack, start, connect, errors, tmp_path):
    etcd = Etcd(tmp_path, members=1)
    stack.callback(etcd.stop)
    proxy = stack.enter_context(contextlib.closing(Proxy(etcd.urls[0])))
    flags = ["--cluster", "c", "--etcd-timeout-ms", 1500, "--etcd-lease", 60]
    first, second = start("--etcd", proxy.url, *flags), start("--etcd", etcd.urls[0], *flags)
    for daemon in (first, second):
        bare = daemon.client()
        wait_until(lambda: bare.call("tick")["ok"], "the daemon to reach etcd")
    db, late = (connect([first.address, second.address]) for _ in "12")
    alone, other = connect(first.address), connect(second.address)
    db.set("me", "here", ephemeral=True)
    mirror = db.mirror("")

    proxy.cut(requests=False)
    # Whether it reaches etcd depends on what else is under way, so it may count once or never.
    with contextlib.suppress(reactd.FateUnknownError):
        db.incr("doubtful")
    wait_until(lambda: alone.get("me") and alone.stale, "the daemon to notice")
    pytest.raises(reactd.UnavailableError, alone.incr, "n")
    assert (late.incr("n"), db.incr("n")) == (1, 2)
    db.tick()
    other.tick()
    assert db.address == late.address == second.address
    assert mirror.value == other.get()
    assert (other.get("me"), other.get("doubtful", 1), errors.empty()) == ("here", 1, True)
    db.close()
    wait_until(lambda: other.get("me") is None, "the key to end with the new connection")
    first.kill()
