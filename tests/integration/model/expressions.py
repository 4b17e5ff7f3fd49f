"""Expressions, each as its source text and as a Python function of a snapshot and bindings."""

import functools
import json
import math
import operator
import re
from fractions import Fraction

from transcript import same

from .values import Failure, is_container, is_number, member, members, number, truthy


class Expr(str):
    def __new__(cls, source, run):
        self = super().__new__(cls, source)
        self.run = run
        return self


def need(holds):
    if not holds:
        raise Failure("type")


def literal(value):
    return Expr(f"({json.dumps(value)})", lambda state, names: value)


def variable(name):
    return Expr(name, lambda state, names: names[name])


def accessor(name):
    if re.fullmatch(r"[a-z]\w*", name, re.A):
        return f".{name}"
    return f"[{name if name.isdigit() else json.dumps(name)}]"


def field(of, name):
    def run(state, names):
        value = of.run(state, names)
        return state.open(member(list(value) if isinstance(value, str) else value, name))
    return Expr(name if of == "$" and accessor(name)[0] == "." else of + accessor(name), run)


def key(path):
    return functools.reduce(field, path, Expr("$", lambda state, names: state.root))


def choice(test, yes, no):
    def run(state, names):
        return (yes if truthy(test.run(state, names)) else no).run(state, names)
    return Expr(f"({test} ? {yes} : {no})", run)


def fallback(first, second):
    def run(state, names):
        value = first.run(state, names)
        return second.run(state, names) if value is None else value
    return Expr(f"({first} ?? {second})", run)


def numeric(of):
    """Never a type error, so that long chains of computeds have values."""
    def run(state, names):
        value = of.run(state, names)
        return value if is_number(value) else 1
    return Expr(f'(typeof {of} == "number" ? {of} : 1)', run)


def arithmetic(symbol, left, right):
    apply = {"-": operator.sub, "*": operator.mul, "/": operator.truediv}[symbol]

    def run(state, names):
        a, b = left.run(state, names), right.run(state, names)
        need(is_number(a) and is_number(b))
        if symbol == "/" and b == 0:
            raise Failure("math")
        if type(a) is type(b) is int and max(abs(a), abs(b)) >= 2**53:
            exact = apply(Fraction(a), b)
            if exact.denominator == 1 and -2**63 <= exact < 2**63 and (symbol != "/" or b > 0):
                return int(exact)
        return number(apply(float(a), float(b)))
    return Expr(f"({left} {symbol} {right})", run)


def differs(left, right):
    def run(state, names):
        a, b = left.run(state, names), right.run(state, names)
        if is_container(a) and is_container(b):
            a, b = state.plain(a), state.plain(b)
        return not same(a, b)
    return Expr(f"({left} != {right})", run)


def pair(left, right):
    return Expr(f"[{left}, {right}]",
                lambda state, names: [left.run(state, names), right.run(state, names)])


def record(left, right):
    return Expr(f"({{score: {left}, x: {right}}})",
                lambda state, names: {"score": left.run(state, names),
                                      "x": right.run(state, names)})


def collection(state, names, of):
    value = of.run(state, names)
    need(value is None or is_container(value))
    return value


def has(name, of):
    return Expr(f"({json.dumps(name)} in {of})",
                lambda state, names: name in dict(members(collection(state, names, of))))


def first_name(of):
    """A scalar that follows the order of members."""
    def run(state, names):
        value = of.run(state, names)
        need(value is None or is_container(value))
        return next((name for name, _ in members(value)), None)
    return Expr(f"Object.keys({of} ?? [])[0]", run)


def method(kind, of, name, body):
    def run(state, names):
        array, result = of.run(state, names), []
        need(array is None or isinstance(array, list))
        for item in array or []:
            value = body.run(state, {**names, name: item})
            if kind == "map":
                result.append(value)
            elif truthy(value):
                result.append(item)
                if kind == "find":
                    return item
        return None if kind == "find" else result
    return Expr(f"({of} ?? []).{kind}({name} => {body})", run)


def exact_sum(scores):
    total = sum(map(Fraction, scores))
    if all(type(score) is int for score in scores) and -2**63 <= total < 2**63:
        return int(total)
    try:
        rounded = float(total)
    except OverflowError:
        raise Failure("math") from None
    if all(float(score) == score and abs(score) < 1e300 for score in scores):
        assert rounded == math.fsum(scores)
    return number(rounded)


def conclude(kind, scored):
    scores = [score for score, _ in scored]
    if kind == "count":
        return sum(map(truthy, scores))
    if kind == "sum":
        return exact_sum(scores)
    need(len({isinstance(score, str) for score in scores}) < 2)
    if kind == "top":
        return [item for _, item in sorted(scored, key=lambda entry: entry[0], reverse=True)[:2]]
    if not scores:
        return None
    if kind == "avg":
        return number(float(exact_sum(scores)) / len(scores))
    return min(scores) if kind == "min" else max(scores)


def aggregate(kind, of, name, body):
    def run(state, names):
        scored = []
        for _, stored in members(collection(state, names, of)):
            item = state.open(stored)
            score = None if item is None else body.run(state, {**names, name: item})
            if score is not None:
                ranked = kind in ("min", "max", "top") and isinstance(score, str)
                need(kind == "count" or is_number(score) or ranked)
                scored.append((score, item))
        return conclude(kind, scored)

    if body == name and kind not in ("top", "count"):
        return Expr(f"{kind}({of})", run)
    return Expr(f"{kind}({of}, {'2, ' if kind == 'top' else ''}{name} => {body})", run)
