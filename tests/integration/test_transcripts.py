import re

import pytest

import transcript
from harness import ROOT

TRANSCRIPTS = sorted((ROOT / "tests/transcripts").glob("*.txt"))


@pytest.mark.parametrize("durable", [False, True], ids=["memory", "durable"])
@pytest.mark.parametrize("path", TRANSCRIPTS, ids=lambda path: path.stem)
def test_transcript(start, tmp_path, path, durable):
    text = path.read_text()
    storage = ["--data-dir", tmp_path / "data"] if durable else ["--memory"]
    transcript.play(start("--self-check", *storage, *transcript.flags_of(text, tmp_path)), text)


def lines(direction):
    return [line for path in TRANSCRIPTS for line in path.read_text().splitlines()
            if line[1:2] == direction]


def test_every_op_and_watch_option_has_a_transcript(client):
    ops = {re.search(r'"op":"(\w+)"|$', line.lower())[1] for line in lines(">")}
    assert set(client.ok("help")["ops"]) - ops == set()
    watches = "".join(line for line in lines(">") if '"op":"watch"' in line)
    options = client.ok("help", name="watch")["optional"]
    assert [option for option in options if f'"{option}":' not in watches] == []


def test_every_error_code_has_a_transcript():
    codes = set(re.findall(r'"([a-z_]+)"', (ROOT / "proto/code.c").read_text()))
    shown = set(re.findall(r'"code":"(\w+)"', "".join(lines("<"))))
    # These two need a failing disk and a cluster.
    assert codes - shown == {"storage", "unavailable"}
