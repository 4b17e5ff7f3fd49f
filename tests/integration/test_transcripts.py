import pytest

import transcript
from harness import ROOT

TRANSCRIPTS = sorted((ROOT / "tests/transcripts").glob("*.txt"))


@pytest.mark.parametrize("durable", [False, True], ids=["memory", "durable"])
@pytest.mark.parametrize("path", TRANSCRIPTS, ids=lambda path: path.stem)
def test_transcript(start, tmp_path, path, durable):
    text = path.read_text()
    storage = ["--data-dir", tmp_path] if durable else ["--memory"]
    transcript.play(start("--self-check", *storage, *transcript.flags_of(text)), text)
