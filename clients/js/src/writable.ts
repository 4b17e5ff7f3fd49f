// Proxies that turn changes to the parts of a binding's snapshot into writes.

import type { Binding } from "./binding.js";
import { type Container, isContainer, member, shallowCopy } from "./values.js";

type Method = (this: unknown[], ...args: unknown[]) => unknown;

const MUTATORS = new Set([
  "push", "pop", "shift", "unshift", "splice", "reverse", "sort", "fill", "copyWithin",
]);

/** The daemon's own op, where it has one, so that what two pages add at once is all kept. */
function toOp(name: string, args: unknown[], length: number, result: unknown) {
  if (name === "push" || name === "unshift") {
    return { op: name, values: args };
  }
  if (name === "splice") {
    const index = Math.trunc(Number(args[0])) || 0;
    const start = index < 0 ? Math.max(0, length + index) : Math.min(index, length);
    return { op: name, start, count: (result as unknown[]).length, values: args.slice(2) };
  }
  return ["pop", "shift", "reverse"].includes(name) ? { op: name } : undefined;
}

class Part implements ProxyHandler<Container> {
  readonly proxy: Container;

  constructor(readonly parts: WritableParts, target: Container, public path: readonly string[]) {
    // A proxy may not stand in for the members of a frozen object, which a fallback can be.
    this.proxy = new Proxy(Object.isFrozen(target) ? shallowCopy(target) : target, this);
  }

  get(target: Container, name: string | symbol): unknown {
    if (typeof name === "string" && Object.hasOwn(target, name)) {
      return this.parts.wrap(target[name], [...this.path, name]);
    }
    if (typeof name === "string" && Array.isArray(target) && MUTATORS.has(name)) {
      return (...args: unknown[]) => this.#mutate(name, args);
    }
    return Reflect.get(target, name);
  }

  set(target: Container, name: string | symbol, value: unknown): boolean {
    if (typeof name === "symbol") {
      return false;
    }
    if (Array.isArray(target) && name === "length") {
      this.#mutate("splice", [value]);
    } else {
      const stored = Array.isArray(target) ? (value ?? null) : value;
      this.parts.binding.edit([...this.path, name], stored);
    }
    return true;
  }

  deleteProperty(target: Container, name: string | symbol): boolean {
    return this.set(target, name, undefined);
  }

  /** Works on the array as it is now, which may be newer than this proxy's. */
  #mutate(name: string, args: unknown[]): unknown {
    const { binding } = this.parts;
    const now = this.path.reduce(member, binding.getSnapshot());
    const array: unknown[] = Array.isArray(now) ? now.slice() : [];
    const { length } = array;
    const result = (Reflect.get(array, name) as Method).apply(array, args);
    binding.edit(this.path, array, toOp(name, args, length, result));
    return result;
  }
}

export class WritableParts {
  #parts = new WeakMap<Container, Part>();

  constructor(readonly binding: Binding<unknown>) {}

  /** A part keeps its proxy while it is unchanged, even when it moves within an array. */
  wrap(value: unknown, path: readonly string[] = []): unknown {
    if (!isContainer(value)) {
      return value;
    }
    const part = this.#parts.get(value) ?? new Part(this, value, path);
    part.path = path;
    this.#parts.set(value, part);
    return part.proxy;
  }
}
