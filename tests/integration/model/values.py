"""JSON values and paths. A path is a tuple of strings, and no value is ever changed in place."""

import json
import re

from transcript import same

MISSING = type("Missing", (), {"__repr__": lambda self: "MISSING"})()


class Failure(Exception):
    """An error, of which only the code is modelled."""

    def __init__(self, code):
        super().__init__(code)
        self.code = code

    def __eq__(self, other):
        return isinstance(other, Failure) and self.code == other.code

    def __hash__(self):
        return hash(self.code)


class Computed:
    def __init__(self, expr):
        self.expr = expr

    def __repr__(self):
        return f"Computed({self.expr})"


def is_number(value):
    return type(value) in (int, float)


def is_container(value):
    return isinstance(value, (dict, list))


def is_index(name):
    return name.isdigit() and str(int(name)) == name


def truthy(value):
    return is_container(value) or bool(value)


def or_null(value):
    return None if value is MISSING or isinstance(value, Failure) else value


def number(real):
    """A whole number that fits int64 is an integer."""
    if abs(real) == float("inf"):
        raise Failure("math")
    return int(real) if real == int(real) and -2**63 <= real < 2**63 else float(real)


def identical(a, b):
    """Equal, and with members in the same order."""
    return same(a, b) and (not is_container(a) or all(
        name == other_name and identical(value, other)
        for (name, value), (other_name, other) in zip(members(a), members(b))))


def members(value):
    if isinstance(value, list):
        return [(str(index), item) for index, item in enumerate(value)]
    return list(value.items()) if isinstance(value, dict) else []


def member(value, name):
    if isinstance(value, list):
        return value[int(name)] if is_index(name) and int(name) < len(value) else MISSING
    return value.get(name, MISSING) if isinstance(value, dict) else MISSING


def locate(value, path):
    """How many segments exist, and what they lead to. It does not enter computeds."""
    for depth, name in enumerate(path):
        below = member(value, name)
        if below is MISSING:
            return depth, value
        value = below
    return len(path), value


def lookup(value, path):
    depth, found = locate(value, path)
    return found if depth == len(path) else MISSING


def replaced(value, path, new):
    """A copy with `new` at the path, whose parent exists. MISSING removes an object's member."""
    if not path:
        return new
    copy = value.copy()
    slot = int(path[0]) if isinstance(value, list) else path[0]
    copy[slot] = replaced(member(value, path[0]), path[1:], new)
    if copy[slot] is MISSING:
        del copy[slot]
    return copy


def walk(value, path=()):
    yield path, value
    for name, below in members(value):
        yield from walk(below, (*path, name))


def holds_computed(value):
    return any(isinstance(below, Computed) for _, below in walk(value))


def is_under(path, ancestor):
    return path[:len(ancestor)] == ancestor


def overlaps(a, b):
    return is_under(a, b) or is_under(b, a)


ANY = object()
SEGMENT = re.compile(r"""\[("(?:[^"\\]|\\.)*")\]|\['([^']*)'\]|\[(\d+|\*)\]|\.?([^.\[\]]+)""")


def parse_key(key, pattern=False):
    if isinstance(key, list):
        return tuple(map(str, key))
    path = []
    for match in SEGMENT.finditer(key):
        text = match[match.lastindex]
        if match.lastindex == 1:
            path.append(json.loads(text))
        else:
            path.append(ANY if pattern and text == "*" and match.lastindex > 2 else text)
    return tuple(path)


def needs_quotes(name):
    return name in ("", "*") or bool(re.search(r"[.\[\]]", name))


def parse_pointer(pointer):
    return tuple(name.replace("~1", "/").replace("~0", "~") for name in pointer.split("/")[1:])


def format_pointer(path):
    return "".join("/" + name.replace("~", "~0").replace("/", "~1") for name in path)


def apply_patch(document, patch):
    """Strict RFC 6902, for the three operations that events use."""
    for operation in patch:
        path, kind = parse_pointer(operation["path"]), operation["op"]
        parent = lookup(document, path[:-1])
        assert kind == "add" or lookup(document, path) is not MISSING, (operation, document)
        assert is_container(parent) or (not path and kind == "replace"), (operation, document)
        if path and isinstance(parent, list) and kind != "replace":
            index = int(path[-1])
            assert index <= len(parent), (operation, document)
            rest = [operation["value"], *parent[index:]] if kind == "add" else parent[index + 1:]
            document = replaced(document, path[:-1], parent[:index] + rest)
        else:
            document = replaced(document, path, MISSING if kind == "remove" else operation["value"])
    return document
