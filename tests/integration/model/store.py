"""The ops that read and write the store. Each returns the fields that its reply adds."""

from typing import NamedTuple

from transcript import same

from .snapshot import Snapshot
from .values import (MISSING, Computed, Failure, holds_computed, is_container, is_index, is_number,
                     is_under, locate, lookup, members, number, parse_key, parse_pointer, replaced,
                     truthy)


class Change(NamedTuple):
    path: tuple
    before: dict  # the whole store
    after: dict


class Lease(NamedTuple):
    expires: bool
    owner: object


def refuse(code, when):
    if when:
        raise Failure(code)


def reading_fields(reading):
    if isinstance(reading.value, Failure):
        raise reading.value
    absent = reading.value is MISSING
    fields = {"value": None, "exists": False} if absent else {"value": reading.value}
    return {**fields, "errors": reading.faults} if reading.faults else fields


def sort_key(value):
    refuse("type", is_container(value))
    rank = {type(None): 0, bool: 1, int: 2, float: 2, str: 3}[type(value)]
    return rank, value


def without_nulls(value):
    if not isinstance(value, dict):
        return value
    return {name: without_nulls(item) for name, item in value.items() if item is not None}


class Store:
    """Rolling back is putting the old attributes back, so none of them is changed in place."""

    def __init__(self):
        self.state = Snapshot({})
        self.leases = {}
        self.changes = ()
        self.triggers = ()
        self.bindings = {}
        self.owner = None

    @property
    def root(self):
        return self.state.root

    def run(self, request):
        if "if" in request and request["op"] != "effect":
            refuse("condition", not truthy(self.evaluate(request["if"])))
        return getattr(self, "op_" + request["op"])(parse_key(request.get("key", "")), request)

    def evaluate(self, expr):
        return self.state.evaluate(expr, self.bindings)

    def operand(self, request):
        return self.evaluate(request["expr"]) if "expr" in request else request["value"]

    def put(self, path, value):
        change = Change(path, self.root, replaced(self.root, path, value))
        self.changes += (change,)
        self.state = Snapshot(change.after)
        self.clear_leases(path, keep=None if value is MISSING else path)

    def clear_leases(self, path, keep):
        self.leases = {leased: lease for leased, lease in self.leases.items()
                       if leased == keep or not is_under(leased, path)}

    def set_lease(self, path, lease):
        inside = (isinstance(lookup(self.root, path[:depth]), list) for depth in range(len(path)))
        refuse("bad_request", not path or any(inside))
        if lease.expires or self.leases.get(path) != lease:
            self.leases = {leased: old for leased, old in self.leases.items() if leased != path}
            if any(lease):
                self.leases[path] = lease

    def target(self, path):
        """What a write would replace."""
        depth, found = locate(self.root, path)
        refuse("read_only", isinstance(found, Computed))
        if depth == len(path):
            return found
        if not isinstance(found, dict):
            refuse("type", not isinstance(found, list) or not is_index(path[depth]))
            refuse("range", int(path[depth]) > len(found))
        return MISSING

    def write(self, path, value):
        old = self.target(path)
        if old is not MISSING:
            refuse("read_only", holds_computed(old))
            refuse("type", not path and not isinstance(value, dict))
            if not same(old, value):
                self.put(path, value)
            return
        depth, parent = locate(self.root, path)
        for name in reversed(path[depth + 1:]):
            value = {name: value}
        if isinstance(parent, list):
            self.put(path[:depth], [*parent, value])
        else:
            self.put(path[:depth + 1], value)

    def delete(self, path):
        depth, found = locate(self.root, path)
        parent = lookup(self.root, path[:-1])
        if depth < len(path):
            refuse("read_only", isinstance(found, Computed))
        elif not path:
            if found:
                self.put((), {})
        elif isinstance(parent, list):
            index = int(path[-1])
            refuse("read_only", holds_computed(parent[index + 1:]))
            self.put(path[:-1], parent[:index] + parent[index + 1:])
        else:
            self.put(path, MISSING)
        return depth == len(path)

    def array(self, path):
        found = self.target(path)
        refuse("type", found is not MISSING and not isinstance(found, list))
        return [] if found is MISSING else found

    def splice(self, path, start, count, items):
        array = self.array(path)
        removed = array[start:start + count]
        disturbed = removed if len(removed) == len(items) else array[start:]
        refuse("read_only", holds_computed(disturbed))
        if same(removed, items):
            return removed
        if lookup(self.root, path) is MISSING:
            self.write(path, items)
        else:
            self.put(path, array[:start] + items + array[start + count:])
        return removed

    def op_get(self, path, request):
        if "key" in request:
            return reading_fields(self.state.read(path))
        results = [reading_fields(self.state.read(parse_key(key))) for key in request["keys"]]
        faults = {key: code for result in results for key, code in result.get("errors", {}).items()}
        values = {"values": [result["value"] for result in results]}
        return {**values, "errors": faults} if faults else values

    def op_eval(self, path, request):
        return {"value": self.evaluate(request["expr"])}

    def op_keys(self, path, request):
        found = self.state.stored(path)
        if found is MISSING:
            return {"keys": [], "exists": False}
        refuse("type", not is_container(self.state.open(found)))
        return {"keys": [name for name, _ in members(found)]}

    def op_set(self, path, request):
        self.write(path, self.operand(request))
        lease = Lease("ttl_ms" in request, self.owner if request.get("ephemeral") else None)
        self.clear_leases(path, keep=path if any(lease) else None)
        if any(lease):
            self.set_lease(path, lease)
        return {}

    def op_expire(self, path, request):
        existed = lookup(self.root, path) is not MISSING
        if existed:
            owner = self.leases[path].owner if path in self.leases else None
            self.set_lease(path, Lease("ttl_ms" in request, owner))
        return {"existed": existed}

    def op_del(self, path, request):
        return {"existed": self.delete(path)}

    def op_incr(self, path, request):
        old, by = self.target(path), request.get("by", 1)
        old = 0 if old is MISSING else old
        refuse("type", not is_number(old))
        refuse("range", type(old) is type(by) is int and not -2**63 <= old + by < 2**63)
        self.write(path, number(old + by))
        return {"value": number(old + by)}

    def op_merge(self, path, request):
        self.merge(path, self.operand(request))
        return {}

    def merge(self, path, patch):
        if not (isinstance(self.target(path), dict) and isinstance(patch, dict)):
            self.write(path, without_nulls(patch))
            return
        for name, value in patch.items():
            if value is None:
                refuse("read_only", holds_computed(lookup(self.root, (*path, name))))
                self.delete((*path, name))
            else:
                self.merge((*path, name), value)

    def op_patch(self, path, request):
        for step in request["patch"]:
            target = path + parse_pointer(step["path"])
            source = path + parse_pointer(step.get("from", ""))
            if step["op"] == "add":
                self.add(path, target, step["value"])
            elif step["op"] == "copy":
                self.add(path, target, self.existing(source))
            elif step["op"] == "test":
                refuse("condition", not same(self.existing(target), step["value"]))
            elif step["op"] == "replace":
                self.replaceable(target)
                self.write(target, step["value"])
            elif step["op"] == "remove":
                self.replaceable(target)
                self.delete(target)
            else:
                self.move(path, source, target)
        return {}

    def existing(self, path):
        fields = reading_fields(self.state.read(path))
        refuse("not_found", "exists" in fields)
        return fields["value"]

    def reachable(self, path):
        depth, found = locate(self.root, path)
        refuse("not_found", depth < len(path) and not isinstance(found, Computed))
        return found

    def replaceable(self, path):
        found = self.reachable(path)
        refuse("read_only", holds_computed(found))
        return found

    def move(self, base, source, target):
        value = self.replaceable(source)
        if source != target:
            refuse("bad_request", is_under(target, source))
            self.delete(source)
            self.add(base, target, value)

    def add(self, base, path, value):
        parent = self.reachable(path[:-1]) if path != base else None
        if isinstance(parent, list) and path[-1] == "-":
            self.splice(path[:-1], len(parent), 0, [value])
        elif isinstance(parent, list) and is_index(path[-1]) and int(path[-1]) <= len(parent):
            self.splice(path[:-1], int(path[-1]), 0, [value])
        else:
            self.write(path, value)

    def op_push(self, path, request):
        items = request["values"] if "values" in request else [self.operand(request)]
        array = self.array(path)
        if lookup(self.root, path) is MISSING:
            self.write(path, items)
        else:
            self.splice(path, len(array) if request["op"] == "push" else 0, 0, items)
        return {"length": len(array) + len(items)}

    def op_pop(self, path, request):
        array = self.array(path)
        if not array:
            return {"value": None, "exists": False}
        index = len(array) - 1 if request["op"] == "pop" else 0
        return {"value": self.splice(path, index, 1, [])[0]}

    op_unshift = op_push
    op_shift = op_pop

    def op_splice(self, path, request):
        length = len(self.array(path))
        start = slice(request["start"], None).indices(length)[0]
        count = request.get("count", length)
        return {"removed": self.splice(path, start, count, request.get("values", []))}

    def op_sort(self, path, request):
        array = self.array(path)
        refuse("read_only", holds_computed(array))
        if request["op"] == "reverse":
            order = range(len(array))[::-1]
        else:
            keys = array
            if "by" in request:
                keys = [self.state.evaluate(request["by"], {"u": item}) for item in array]
            keys = list(map(sort_key, keys))
            order = sorted(range(len(array)), key=keys.__getitem__, reverse="desc" in request)
        if array:
            self.write(path, [array[index] for index in order])
        return {}

    op_reverse = op_sort

    def op_compute(self, path, request):
        depth, found = locate(self.root, path)
        if depth == len(path):
            refuse("conflict", not isinstance(found, Computed))
            if found.expr == request["expr"]:
                return {}
        else:
            refuse("type", depth + 1 == len(path) and isinstance(found, list))
            self.target(path)
            if depth + 1 < len(path):
                self.write(path[:-1], {})
        self.put(path, Computed(request["expr"]))
        return {}

    def op_trigger(self, path, request):
        self.triggers += (path,)
        return {}

    def op_txn(self, path, request):
        return {"results": [{"ok": True, **self.run(op)} for op in request["ops"]]}
