"""Random requests, aimed mostly at keys that exist so that they collide."""

import json

from . import expressions as x
from .values import (ANY, Computed, format_pointer, is_index, lookup, members, needs_quotes, number,
                     walk)

ROOTS = ["a", "b", "c", "d", "users", "users", "rows", "rows", "nums"]
NAMES = ["score", "score", "score", "flag", "x", "x", "y", "0", "1", "2", "k.k", "*", "温度", "~/",
         "a name too long to be inline"]
FLOATS = [0.1, 0.2, 0.3, -0.7, 1e-9, 1e16, -1e16, 1e100, -1e100, 2**53 + 1, 1.7e308, 19.99]
AGGREGATES = ["sum", "sum", "count", "avg", "min", "max", "top"]
HOUR_MS = 3_600_000


class Generator:
    def __init__(self, rng, engine):
        self.rng = rng
        self.engine = engine
        self.pick = rng.choice
        # Each seed has its own mix, so that some dwell on a few ops.
        self.weights = {maker: weight * rng.choice([0.2, 1, 1, 3]) for maker, weight in {
            self.set: 6, self.set_leaf: 8, self.delete: 3, self.incr: 2, self.merge: 2,
            self.patch: 2, self.array_op: 5, self.compute: 5, self.trigger: 1, self.expire: 0.5,
            self.read: 3, self.effect: 0.7, self.stop: 0.4, self.collection: 1,
        }.items()}

    def chance(self, probability):
        return self.rng.random() < probability

    def some(self, make, most, least=0):
        return [make() for _ in range(self.rng.randint(least, most))]

    def sometimes(self, probability, **fields):
        return {name: value for name, value in fields.items() if self.chance(probability)}

    def scalar(self):
        if self.chance(0.85):
            return number(self.pick(FLOATS)) if self.chance(0.25) else self.rng.randint(0, 3)
        return self.pick([None, True, False, "", "text", "a string too long to be inline"])

    def row(self):
        fields = [("score", self.scalar()), ("flag", self.chance(0.5))]
        return dict(self.rng.sample(fields, 2), **self.sometimes(0.2, x=self.some(self.scalar, 4)))

    def value(self, depth=2):
        roll = self.rng.random() if depth else 0
        if roll < 0.7:
            return self.scalar() if roll < 0.5 else self.row()
        items = self.some(lambda: self.value(depth - 1), 4)
        return items if roll < 0.85 else {self.pick(NAMES): item for item in items}

    def existing(self, kinds=object):
        found = [path for path, value in self.engine.state.contents if isinstance(value, kinds)]
        return self.pick(found) if found else (self.pick(ROOTS),)

    def path(self, kinds=object):
        roll = self.rng.random()
        if roll < 0.15:
            return (self.pick(ROOTS), *self.some(lambda: self.pick(NAMES), 2 if roll < 0.05 else 0))
        if roll < 0.25:
            return (*self.existing(Computed), *self.some(lambda: self.pick(NAMES), 1))
        return self.new_path() if roll < 0.35 else self.existing(kinds) or self.path()

    def new_path(self):
        parent = self.existing((dict, list) if self.chance(0.9) else object)
        if isinstance(lookup(self.engine.root, parent), list):
            return (*parent, str(self.rng.randint(0, 5)), *self.some(lambda: self.pick(NAMES), 1))
        return (*parent, self.pick(NAMES if parent else ROOTS))

    def key(self, path):
        """Any of the spellings of a path."""
        if ANY not in path and self.chance(0.2):
            return [int(name) if is_index(name) and self.chance(0.5) else name for name in path]
        key = ""
        for name in path:
            if name is ANY or not (needs_quotes(name) or self.chance(0.1)):
                text = "*" if name is ANY else name
                bracketed = (name is ANY or is_index(name)) and self.chance(0.5)
                key += f"[{text}]" if bracketed else f".{text}"
            else:
                key += self.pick([f"[{json.dumps(name)}]", f"['{name}']"])
        return key.removeprefix(".")

    def group(self):
        if self.chance(0.7):
            return x.key((self.pick(["users", "rows", "nums"]),))
        return x.key(self.path((dict, list)))

    def operand(self):
        leaf = x.key(self.path(self.pick([(int, float), Computed])))
        return x.numeric(leaf) if self.chance(0.7) else leaf

    def function(self, name):
        item = x.variable(name)
        score, other = x.field(item, "score"), x.field(item, self.pick(["x", "y"]))
        return self.pick([
            lambda: item, lambda: score, lambda: x.numeric(score), lambda: x.numeric(item),
            lambda: x.numeric(other),
            lambda: x.arithmetic("*", x.numeric(score), self.operand()),
            lambda: x.choice(x.field(item, "flag"), x.numeric(other), self.operand()),
            lambda: x.aggregate("count", other, "v", x.variable("v")),
            lambda: x.aggregate("sum", self.group(), "v", x.numeric(x.variable("v"))),
            lambda: x.aggregate("count", self.group(), "v", x.differs(x.variable("v"), item)),
        ])()

    def aggregate(self):
        return x.aggregate(self.pick(AGGREGATES), self.group(), "u", self.function("u"))

    def expr(self, depth=2):
        if depth == 0:
            return self.pick([self.operand, self.aggregate, lambda: x.key(self.path())])()

        def sub():
            return self.expr(self.rng.randrange(depth))

        def best():
            return x.aggregate("top", self.group(), "u", self.function("u"))

        return self.pick([
            sub, self.aggregate, self.aggregate,
            lambda: x.arithmetic(self.pick("--*/"), self.operand(), self.operand()),
            lambda: x.choice(sub(), sub(), sub()),
            lambda: self.pick([x.fallback, x.differs, x.pair, x.record])(sub(), sub()),
            lambda: x.first_name(self.group()),
            lambda: x.has(self.pick(NAMES), self.group()),
            lambda: x.method(self.pick(["map", "filter", "find"]), x.key(self.path(list)), "u",
                             self.function("u")),
            lambda: x.method("map", best(), "u", x.field(x.variable("u"), self.pick("xy"))),
            lambda: x.method("map", x.pair(self.group(), self.group()), "g",
                             x.aggregate("count", x.variable("g"), "u", self.function("u"))),
        ])()

    def op(self, name, path, **fields):
        return {"op": name, "key": self.key(path), **fields}

    def payload(self):
        return {"expr": self.expr(1)} if self.chance(0.1) else {"value": self.value()}

    def collection(self):
        name = self.pick(["users", "rows", "nums"])
        items = self.some(self.scalar if name == "nums" else self.row, 6, 2)
        if name == "users" or self.chance(0.1):
            items = {f"u{index}": item for index, item in enumerate(items)}
        return self.op("set", (name,), value=items)

    def set(self):
        path = self.new_path() if self.chance(0.5) else self.path()
        lease = self.sometimes(0.12, ttl_ms=HOUR_MS, ephemeral=True)
        return self.op("set", path, **self.payload(), **lease)

    def set_leaf(self):
        return self.op("set", self.path((int, float)), value=self.scalar())

    def delete(self):
        return self.op("del", () if self.chance(0.01) else self.path())

    def incr(self):
        return self.op("incr", self.path(int), **self.sometimes(0.5, by=self.pick([-1, 0, 0.1])))

    def expire(self):
        return self.op("expire", self.path(), **self.sometimes(0.6, ttl_ms=HOUR_MS))

    def trigger(self):
        return self.op("trigger", self.existing() if self.chance(0.5) else self.path())

    def merge(self):
        path = self.existing(dict) if self.chance(0.8) else self.path()
        names = [name for name, _ in members(lookup(self.engine.root, path))] + NAMES[2:5]
        value = dict(self.some(lambda: (self.pick(names), self.pick([None, self.value()])), 3))
        return self.op("merge", path, **({"value": value} if self.chance(0.8) else self.payload()))

    def patch(self):
        base = self.path((dict, list))
        inside = [path for path, _ in walk(lookup(self.engine.root, base))]

        def pointer():
            extra = [self.pick(["-", "0", "x"])] if self.chance(0.25) else []
            return format_pointer((*self.pick(inside), *extra))

        def step():
            kind = self.pick(["add", "add", "remove", "replace", "move", "copy", "test"])
            more = {"from": pointer()} if kind in ("move", "copy") else {"value": self.value(1)}
            return {"op": kind, "path": pointer(), **more}

        return self.op("patch", base, patch=self.some(step, 3, 1))

    def array_op(self):
        name = self.pick(["push", "push", "unshift", "pop", "shift", "splice", "sort", "reverse"])
        values = self.some(lambda: self.value(1), 2)
        fields = {}
        if name in ("push", "unshift"):
            fields = {"values": values} if self.chance(0.3) else self.payload()
        elif name == "splice":
            fields = self.sometimes(0.8, count=self.rng.randint(0, 2), values=values)
            fields["start"] = self.rng.randint(-4, 5)
        elif name == "sort":
            body = self.function("u")
            fields = self.sometimes(0.5, desc=True, by=x.Expr(f"u => {body}", body.run))
        return self.op(name, self.path(list), **fields)

    def compute(self):
        path = self.existing(Computed) if self.chance(0.25) else self.new_path()
        return self.op("compute", path, expr=self.expr())

    def read(self):
        roll = self.rng.random()
        if roll < 0.3:
            computed = lookup(self.engine.root, self.existing(Computed))
            return {"op": "eval", "expr": getattr(computed, "expr", None) or self.expr()}
        if roll < 0.4:
            return {"op": "get", "keys": self.some(lambda: self.key(self.path()), 3)}
        return self.op("keys" if roll < 0.5 else "get", self.path())

    def source(self):
        roll = self.rng.random()
        if roll < 0.25:
            return {"expr": self.expr()}
        path = () if roll < 0.28 else self.path(self.pick([object, (dict, list)]))
        if roll > 0.75:
            path = tuple(ANY if self.chance(0.4) else name for name in path)
            path += (ANY,) if ANY not in path else ()
        return {"key": self.key(path)}

    def effect_op(self):
        """None of these makes the store grow faster than by a few values a run."""
        if self.chance(0.3):
            bound = x.variable(self.pick(["$value", "$old"]))
            expr = self.pick([x.numeric(bound), x.first_name(bound), x.variable("$key")])
            return self.op("set", self.path((int, float)), expr=expr)
        while True:
            op = self.pick([self.set_leaf, self.incr, self.delete, self.array_op, self.compute,
                            self.trigger])()
            if op["op"] not in ("push", "unshift", "splice"):
                return op

    def effect(self):
        request = {"op": "effect", "name": self.pick("pqr"), **self.source(),
                   "do": self.some(self.effect_op, 2, 1),
                   **self.sometimes(0.5, flush=self.pick(["sync", "pre", "post"])),
                   **self.sometimes(0.3, immediate=True)}
        # A key may hold failing computeds, whose messages alone can change.
        if "key" in request or self.chance(0.3):
            request["if"] = x.differs(x.variable("$value"), x.variable("$old"))
        return request

    def stop(self):
        return {"op": "stop", "name": self.pick("pqr")}

    def simple(self):
        request = self.rng.choices(list(self.weights), self.weights.values())[0]()
        if request["op"] not in ("get", "eval", "keys", "effect") and self.chance(0.05):
            request["if"] = self.expr(1)
        return request

    def there_and_back(self):
        path = self.existing((int, float, list, dict)) or ("a",)
        original = self.engine.state.read(path).value
        away = self.pick([self.op("del", path), self.op("set", path, value=self.value())])
        back = self.op("set", path, value=original if isinstance(original, (int, float, list, dict))
                       else None)
        return [away, *self.some(self.read, 1), back]

    def txn(self):
        ops = self.there_and_back() if self.chance(0.15) else self.some(self.simple, 4)
        if self.chance(0.3):
            ops += [self.op("get", ()), self.op("del", ("a",), **{"if": x.literal(False)})]
        return {"op": "txn", "ops": ops, **self.sometimes(0.05, **{"if": self.expr(1)})}

    def watch(self):
        return {"op": "watch", **self.source(), **self.sometimes(0.1, once=True),
                **self.sometimes(0.2, immediate=True, deep=False, old=False, why=True),
                **self.sometimes(0.4, mode="patch"),
                **self.sometimes(0.6, flush=self.pick(["sync", "sync", "pre", "post"]))}

    def burst(self, watch_ids):
        """The requests of one tick."""
        if len(repr(self.engine.state.read(()).value)) > 2000:
            sizes = {name: len(repr(self.engine.state.read((name,)))) for name in self.engine.root}
            return [self.op("del", (max(sizes, key=sizes.get),))]
        requests = []
        for _ in range(self.pick([1, 1, 2, 4, 8])):
            roll = self.rng.random()
            if roll < 0.12 and self.rng.randint(2, 12) > len(watch_ids):
                requests.append(self.watch())
            elif roll < 0.12:
                requests.append({"op": "unwatch", "watch": self.pick(watch_ids)})
            elif roll < 0.3:
                requests += [self.txn()] if roll < 0.27 else self.there_and_back()
            else:
                requests.append(self.simple())
        return requests
