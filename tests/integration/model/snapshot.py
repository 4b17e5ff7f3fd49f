"""Reading one state of the store."""

import functools
import json
from typing import NamedTuple

from transcript import same

from .values import (ANY, MISSING, Computed, Failure, is_container, is_index, locate, lookup,
                     member, members, needs_quotes, walk)


class Reading(NamedTuple):
    value: object  # plain, MISSING or a Failure
    faults: dict   # the codes of the failing computeds in it, by path

    def equals(self, other):
        return self is other or (same(self.value, other.value) and self.faults == other.faults)


ABSENT = Reading(MISSING, {})


class Snapshot:
    """Containers are handed around with their computeds in them, which run only when reached."""

    def __init__(self, root):
        self.root = root
        self.results = {}
        self.observe = functools.cache(self.observe)

    @functools.cached_property
    def contents(self):
        return list(walk(self.root))

    def result(self, computed):
        if computed not in self.results:
            self.results[computed] = Failure("cycle")
            self.results[computed] = self.attempt(computed.expr)
        return self.results[computed]

    def attempt(self, expr):
        try:
            return self.evaluate(expr)
        except Failure as failure:
            return failure

    def evaluate(self, expr, bindings=None):
        return self.plain(expr.run(self, bindings or {}))

    def open(self, value):
        """What an expression sees in place of something stored."""
        if isinstance(value, Computed):
            value = self.result(value)
        if isinstance(value, Failure):
            raise Failure(value.code)
        return None if value is MISSING else value

    def plain(self, value):
        """A failing computed is null in its ancestors, but an expression cannot hide a cycle."""
        reading = self.resolve(value, ())
        if "cycle" in reading.faults.values():
            raise Failure("cycle")
        return reading.value

    def resolve(self, value, path):
        faults = {}

        def visit(value, path):
            if isinstance(value, Computed):
                value = self.result(value)
                if isinstance(value, Failure):
                    faults[path] = value.code
                    return None
            elif is_container(value):
                below = {name: visit(item, (*path, name)) for name, item in members(value)}
                return below if isinstance(value, dict) else list(below.values())
            return value

        return Reading(visit(value, path), faults)

    def stored(self, path):
        depth, found = locate(self.root, path)
        if isinstance(found, Computed):
            found = self.result(found)
        return found if isinstance(found, Failure) else lookup(found, path[depth:])

    def read(self, path):
        return self.resolve(self.stored(path), path)

    def matches(self, pattern):
        paths = [()]
        for segment in pattern:
            paths = [(*path, name) for path in paths for name, _ in members(self.stored(path))
                     if segment is ANY or segment == name]
        return {path: self.read(path) for path in paths}

    def observe(self, source):
        """What a watcher of an expression, key or pattern sees, by path."""
        if isinstance(source, str):
            return {None: Reading(self.attempt(source), {})}
        return self.matches(source) if ANY in source else {source: self.read(source)}

    def format_key(self, path):
        key, value = "", self.root
        for name in path:
            value = self.result(value) if isinstance(value, Computed) else value
            if isinstance(value, list) and is_index(name):
                key += f"[{name}]"
            elif needs_quotes(name):
                key += f"[{json.dumps(name, ensure_ascii=False)}]"
            else:
                key += f".{name}" if key else name
            value = member(value, name)
        return key
