// JSON with exact integers. Those past 2^53 are BigInts.

import { BadRequestError } from "./errors.js";
import { isContainer } from "./values.js";

const DEPTH_MAX = 1000;

function refuse(what: string): never {
  throw new BadRequestError(`the value is not JSON: it holds ${what}`);
}

function writeNumber(value: number): string {
  if (!Number.isFinite(value)) {
    refuse(String(value));
  }
  // Written in full, a double this large would pass for an exact integer.
  return Math.abs(value) > Number.MAX_SAFE_INTEGER ? value.toExponential() : String(value);
}

function write(given: unknown, depth: number): string {
  const convert = isContainer(given) && given.toJSON;
  const value: unknown = typeof convert === "function" ? convert.call(given) : given;
  switch (typeof value) {
    case "string":
    case "boolean":
      return JSON.stringify(value);
    case "number":
      return writeNumber(value);
    case "bigint":
      return String(value);
    case "function":
    case "symbol":
      return refuse(`a ${typeof value}`);
  }
  if (!isContainer(value)) {
    return "null";
  }
  if (depth > DEPTH_MAX) {
    refuse("itself, or is nested too deeply");
  }
  if (Array.isArray(value)) {
    return `[${Array.from(value, (item) => write(item, depth + 1)).join(",")}]`;
  }
  const kind = Object.prototype.toString.call(value).slice("[object ".length, -1);
  if (kind !== "Object") {
    refuse(`an object of type ${kind}`);
  }
  const members = Object.keys(value)
    .filter((name) => value[name] !== undefined)
    .map((name) => `${JSON.stringify(name)}:${write(value[name], depth + 1)}`);
  return `{${members.join(",")}}`;
}

/** Writes a value as JSON, BigInts too. Inside an expression it stays data whatever it holds. */
export function literal(value: unknown): string {
  return write(value, 0);
}

/** The position after the string that opens at `start`. */
function skipString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - backslashes - 1] === "\\") {
      backslashes++;
    }
    if (backslashes % 2 === 0) {
      return at + 1;
    }
  }
  return text.length;
}

/** JSON.parse rounds before a reviver can look, so large integers pass as marked strings. */
export function parse(text: string): unknown {
  if (!/\d{16}/.test(text)) {
    return JSON.parse(text);
  }
  let mark = "";
  while (text.includes(mark)) {
    mark = `int${Math.random()}:`;
  }
  const token = /"|-?\d+([.eE][-+.eE\d]*)?/g;
  let marked = "";
  let copied = 0;
  for (let found; (found = token.exec(text)); ) {
    if (found[0] === '"') {
      token.lastIndex = skipString(text, found.index);
    } else if (!found[1] && !Number.isSafeInteger(Number(found[0]))) {
      marked += `${text.slice(copied, found.index)}"${mark}${found[0]}"`;
      copied = token.lastIndex;
    }
  }
  if (!copied) {
    return JSON.parse(text);
  }
  return JSON.parse(marked + text.slice(copied), (_, value: unknown) =>
    typeof value === "string" && value.startsWith(mark) ? BigInt(value.slice(mark.length)) : value);
}
