"""Each version of the layout in etcd, put back key by key, still opens."""

import json

from etcd import Etcd, b64
from harness import ROOT, write_tokens
from test_durability import check_state


def restore(etcd, pairs):
    """Gives each key its revision and version again. `pairs` are in order of revision."""
    def put(key, value=""):
        reply = etcd.call("/v3/kv/put", {"key": b64(key), "value": b64(value)})
        return int(reply["header"]["revision"])

    head = next(pair for pair in pairs if pair["key"].endswith("/head"))
    revision = put("filler")
    for pair in pairs:
        if pair is not head:
            while revision < pair["revision"] - 1:
                revision = put("filler")
            revision = put(pair["key"], pair["value"])
            assert revision == pair["revision"]
    for _ in range(head["version"]):
        put(head["key"], head["value"])


def test_format_1_still_opens(start, tmp_path):
    etcd = Etcd(tmp_path / "etcd", members=1)
    try:
        restore(etcd, json.loads((ROOT / "tests/fixtures/etcd-format-1.json").read_text()))
        config = write_tokens(tmp_path / "conf", root=("*", "*"))
        daemon = start("--etcd", etcd.urls[0], "--cluster", "fixture", "--config", config)
        client = daemon.client("root-secret")
        assert client.get("later") == [1, 2]
        client.ok("del", key="later")
        check_state(client)
        daemon.stop()
    finally:
        etcd.stop()
