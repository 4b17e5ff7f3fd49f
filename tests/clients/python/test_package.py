"""The package as users get it, and the manual's examples."""

import os
import re
import shutil
import subprocess
import sys

import pytest

import reactd
from harness import ROOT, TIMEOUT

MANUAL = (ROOT / "docs/clients/python.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```", MANUAL, re.S)
CHECK = """
import importlib.metadata, pathlib, sys, reactd
folder = pathlib.Path(reactd.__file__).parent
assert folder.is_relative_to(sys.prefix) and (folder / "py.typed").exists()
assert not importlib.metadata.requires("reactd")
assert importlib.metadata.version("reactd") == reactd.connect().info()["version"]
"""


def run(*command, cwd, **variables):
    env = {name: value for name, value in os.environ.items()
           if not name.startswith(("PYTHON", "PIP_", "GIT_"))}
    result = subprocess.run(command, cwd=cwd, env={**env, **variables}, text=True,
                            capture_output=True, timeout=2 * TIMEOUT)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def check_example(example, python, daemon, folder, **variables):
    """A comment after `print(...)` is the line that it prints."""
    printed = run(python, "-W", "error", "-c", example, cwd=folder,
                  REACTD_ADDRESS=daemon.address, **variables)
    expected = re.findall(r"print\(.*\) +# (.*)", example)
    assert expected and printed.splitlines() == expected


@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_the_manuals_examples(example, daemon, tmp_path):
    if "import reactd" not in example:
        example = "import reactd\ndb = reactd.connect()\n" + example
    check_example(example, sys.executable, daemon, tmp_path,
                  PYTHONPATH=str(ROOT / "clients/python/src"))


def test_the_manual_names_everything_public():
    names = [*reactd.__all__, *dir(reactd.Client), *dir(reactd.Watcher),
             *reactd.Event.__annotations__]
    assert [name for name in names
            if name[0] != "_" and not re.search(rf"`[^`\n]*\b{name}\b", MANUAL)] == []


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs(source, daemon, tmp_path):
    repository = tmp_path / "repository"
    shutil.copytree(ROOT / "clients/python", repository / "clients/python",
                    ignore=shutil.ignore_patterns("build", "dist", "*.egg-info", "__pycache__"))
    # The system's pip, setuptools and wheel stand in for those that pip would download.
    run(sys.executable, "-m", "venv", "--without-pip", "--system-site-packages", "venv",
        cwd=tmp_path)
    python = tmp_path / "venv/bin/python"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "clients/python",
            cwd=repository)
        [target] = repository.glob("clients/python/dist/reactd-*-py3-none-any.whl")
    else:
        run("git", "init", cwd=repository)
        run("git", "add", ".", cwd=repository)
        run("git", "-c", "user.name=test", "-c", "user.email=test@localhost",
            "-c", "commit.gpgsign=false", "commit", "-m", "Add the client", cwd=repository)
        target = f"git+{repository.as_uri()}#subdirectory=clients/python"
    run(python, "-m", "pip", "install", "--no-index", "--no-build-isolation", "--no-cache-dir",
        target, cwd=tmp_path)
    shutil.rmtree(repository)
    run(python, "-c", CHECK, cwd=tmp_path, REACTD_ADDRESS=daemon.address)
    check_example(EXAMPLES[0], python, daemon, tmp_path)
