"""Plays a conversation against a daemon; tests/transcripts/README.md gives the format."""

import itertools
import json
import re

from harness import write_tokens


def same(a, b):
    """JSON equality, in which true is not 1."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(same(a[name], b[name]) for name in a)
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(same, a, b))
    return isinstance(a, bool) == isinstance(b, bool) and a == b


def matches(expected, actual):
    if isinstance(expected, dict) and isinstance(actual, dict):
        return all(field_matches(name, value, actual) for name, value in expected.items())
    if isinstance(expected, list) and isinstance(actual, list):
        return len(expected) == len(actual) and all(map(matches, expected, actual))
    return same(expected, actual)


def field_matches(name, expected, actual):
    if name.startswith("!"):
        return name[1:] not in actual
    if name.endswith("~"):
        return expected in actual.get(name[:-1], "")
    compare = same if name in ("value", "old") else matches
    return name in actual and compare(expected, actual[name])


def flags_of(text, folder):
    """Tokens need a settings file, which goes in `folder`."""
    flags = " ".join(re.findall(r"^# flags: (.*)$", text, re.M)).split()
    declared = re.findall(r"^# token: (.*) (.*) (.*)$", text, re.M)
    tokens = {name: rights for name, *rights in declared}
    return [*flags, "--config", write_tokens(folder / "tokens.conf", **tokens)] if tokens else flags


def play(daemon, text):
    """Returns each message received, as a pair with the line that it answers or None."""
    steps = [(number, line[0], line[1], line[2:].strip())
             for number, line in enumerate(text.splitlines(), 1)
             if line.strip() and not line.startswith("#")]
    clients, unanswered, traffic = {}, {}, []
    for (name, action), group in itertools.groupby(steps, lambda step: step[1:3]):
        group = list(group)
        assert action in "<>!", f"line {group[0][0]} is not a step"
        if name not in clients:
            clients[name], unanswered[name] = daemon.client(), []
        if action == ">":
            unanswered[name] += [step[3] for step in group]
            clients[name].send(*(step[3] for step in group))
        elif action == "!":
            clients.pop(name).close()
        else:
            for number, _, _, expected in group:
                message = clients[name].read()
                assert matches(json.loads(expected), message), (
                    f"line {number}: expected {expected}, got {json.dumps(message)}")
                traffic.append((None if "push" in message else unanswered[name].pop(0), message))
    return traffic
