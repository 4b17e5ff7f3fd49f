// Printing against Node, and integer arithmetic and aggregates against exact BigInt references.

import assert from "node:assert/strict";
import test from "node:test";

import { withDaemon } from "./daemon.js";
import { Random, SCALE, SEED } from "./random.js";

// An exact number is a BigInt count of the smallest double.
const UNIT_BITS = 1074n;

const fitsInt64 = (integer) => BigInt.asIntN(64, integer) === integer;

function exactOf(number) {
  if (typeof number === "bigint") {
    return number << UNIT_BITS;
  }
  let doublings = 0n;
  for (; !Number.isInteger(number); doublings++) {
    number *= 2;
  }
  return BigInt(number) << (UNIT_BITS - doublings);
}

/** Node reads decimal text with correct rounding, and every exact number has such a text. */
const nearestDouble = (exact) => Number(`${exact * 5n ** UNIT_BITS}e-${UNIT_BITS}`);

/** As reactd holds it: a BigInt if it is whole and fits int64. */
function canonical(number) {
  return Number.isInteger(number) && fitsInt64(BigInt(number)) ? BigInt(number) : number;
}

/** The reply's number with all its digits, null, or the error's code. */
function outcomeOf(reply) {
  const integer = reply.line.match(/"value":(-?\d+)}$/);
  return integer ? BigInt(integer[1]) : (reply.error?.code ?? reply.value);
}

const finite = (real) => (Number.isFinite(real) ? canonical(real) : "math");
const spell = (number) => (typeof number === "number" ? number.toExponential() : `${number}`);

function randomInteger(random) {
  const bits = (BigInt(random.word()) << 32n) | BigInt(random.word());
  return random.chance(0.2)
    ? random.pick([0n, 1n, -1n, -2n, 2n ** 53n, 2n ** 63n - 1n, -(2n ** 63n)])
    : BigInt.asIntN(random.pick([4, 32, 53, 55, 62, 64]), bits);
}

const KINDS = [
  (random) => (random.below(20000) - 10000) / 100,
  (random) => (random.word() / 4294967291) * 10 ** (random.below(34) - 17),
  (random) => 2 ** (random.below(2098) - 1074),
  (random) => random.pick([1, -1, 2 ** -53, 2 ** -54, 2 ** -200, 5e-324, 1e308, -1e308]),
  (random) => random.double(),
];

test("numbers print as in Node, and read back", () =>
  withDaemon([], async (client) => {
    const random = new Random(SEED);
    for (let round = 0; round < 20 * SCALE; round++) {
      const numbers = Array.from({ length: 2000 }, () => random.pick(KINDS)(random)).filter(
        (real) => Math.abs(real) < 2 ** 53 || Math.abs(real) >= 2 ** 63,
      );
      const [, { value }] = await client.ok(
        `{"op":"set","key":"a","value":[${numbers.map(spell)}]}`,
        { op: "eval", expr: "[a, a.map(String), a.map(x => Number(String(x)))]" },
      );
      assert.deepEqual(value, [numbers, numbers.map(String), numbers]);
    }
  }));

function expectedArithmetic(left, operator, right) {
  const apply = new Function("a", "b", `return a ${operator} b`);
  if (right === 0n && "/%".includes(operator)) {
    return "math";
  }
  const exact = apply(left, right);
  const large = [left, right].some((integer) => !Number.isSafeInteger(Number(integer)));
  const whole = operator !== "/" || left % right === 0n;
  return large && whole && fitsInt64(exact) ? exact : finite(apply(Number(left), Number(right)));
}

test("arithmetic is exact over int64 where an operand is beyond 2^53", () =>
  withDaemon([], async (client) => {
    const random = new Random(SEED);
    const cases = Array.from({ length: 5000 * SCALE }, () => [
      randomInteger(random),
      random.pick("+-*/%"),
      randomInteger(random),
    ]);
    const replies = await client.pipeline(
      cases.map((parts) => ({ op: "eval", expr: parts.join(" ") })),
    );
    cases.forEach((parts, i) => {
      assert.equal(outcomeOf(replies[i]), expectedArithmetic(...parts), parts.join(" "));
    });
  }));

function expectedAggregates(members) {
  const scored = [...members].filter(([, score]) => score !== null);
  const scores = scored.map(([, score]) => score);
  const total = scores.reduce((sum, score) => sum + exactOf(score), 0n);
  const whole = scores.every((score) => typeof score === "bigint") && fitsInt64(total >> UNIT_BITS);
  const ranked = scored.toSorted(([, a], [, b]) => (a < b) - (a > b));
  return [
    whole ? total >> UNIT_BITS : finite(nearestDouble(total)),
    scores.length > 0 ? finite(nearestDouble(total) / scores.length) : null,
    ranked.at(-1)?.[1] ?? null,
    ranked.at(0)?.[1] ?? null,
    BigInt(scores.filter((score) => score > 0).length),
    ranked.slice(0, 3).map(([name]) => name),
  ];
}

const AGGREGATES = [
  "sum(all, m => m.score)",
  "avg(all, m => m.score)",
  "min(all, m => m.score)",
  "max(all, m => m.score)",
  "count(all, m => m.score > 0)",
  "top(all, 3, m => m.score).map(m => m.name)",
];

/** Changes one member, here and in the request that it returns. */
function changeMember(random, members, kinds) {
  const name = `m${random.below(12)}`;
  if (random.chance(0.2)) {
    members.delete(name);
    return { op: "del", key: `all.${name}` };
  }
  const score = random.chance(0.1) ? null : canonical(random.pick(kinds)(random));
  members.set(name, score);
  return `{"op":"set","key":"all.${name}","value":{"name":"${name}","score":${spell(score)}}}`;
}

test("aggregates are exact, both fresh and kept up to date", () =>
  withDaemon(["--large-collection", "4"], async (client) => {
    const random = new Random(SEED);
    await client.ok(...AGGREGATES.map((expr, i) => ({ op: "compute", key: `kept${i}`, expr })));
    const members = new Map();
    let kinds;
    for (let round = 0; round < 2000 * SCALE; round++) {
      if (round % 50 === 0) {
        kinds = [1, 2].map(() => random.pick([...KINDS, randomInteger, randomInteger]));
      }
      const [, ...replies] = await client.pipeline([
        changeMember(random, members, kinds),
        ...AGGREGATES.map((expr) => ({ op: "eval", expr })),
        ...AGGREGATES.map((_, i) => ({ op: "get", key: `kept${i}` })),
      ]);
      const expected = expectedAggregates(members);
      assert.deepEqual(replies.map(outcomeOf), [...expected, ...expected]);
    }
  }));
