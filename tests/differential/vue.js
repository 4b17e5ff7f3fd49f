// The ops of the protocol, carried out by Vue in this process.

import { isDeepStrictEqual } from "node:util";

import { computed, nextTick, reactive, watch } from "vue";

/** A deep copy, which also makes the running effect depend on all of the value. */
const snapshot = (value) => JSON.parse(JSON.stringify(value ?? null));

const present = (collection) => Object.values(collection ?? []).filter((item) => item !== null);

const FUNCTIONS = {
  sum: (collection, score) => present(collection).reduce((total, item) => total + score(item), 0),
  count: (collection, test) => present(collection).filter(test).length,
};

export class VueStore {
  state = reactive({});
  computeds = new Map();
  runs = new Map();
  watcherCount = 0;
  events = [];

  scope = new Proxy(FUNCTIONS, {
    has: (_, name) => !(name in globalThis),
    get: (_, name) => (typeof name === "string" ? (FUNCTIONS[name] ?? this.top(name)) : undefined),
  });

  /** With `copies` false, a computed may return one of Vue's live proxies, which reactd cannot. */
  constructor({ copies = true } = {}) {
    this.finish = copies ? snapshot : (value) => value;
  }

  top(name) {
    return this.computeds.has(name) ? this.computeds.get(name).value : this.state[name];
  }

  getter({ key, expr }) {
    if (expr) {
      return new Function("scope", `with (scope) return ${expr};`).bind(null, this.scope);
    }
    const [first, ...rest] = key.split(".");
    return () => rest.reduce((value, name) => value?.[name], this.top(first));
  }

  /** The container and the name of a key. Missing parents are created. */
  slot(key) {
    const names = key.split(".");
    const name = names.pop();
    let parent = this.state;
    for (const next of names) {
      parent[next] ??= {};
      parent = parent[next];
    }
    return [parent, name];
  }

  mutate(request) {
    const { op, key, values = [], start, count, by } = request;
    if (!this.getter(request)() && values.length > 0) {
      this.set({ key, value: [] });
    }
    const array = this.getter(request)() ?? [];
    const items = snapshot(values);
    if (op === "splice") {
      return { removed: snapshot(array.splice(start, count, ...items)) };
    }
    if (op === "sort") {
      array.sort(this.getter({ expr: by })());
      return {};
    }
    const result = snapshot(array[op](...items));
    return { push: { length: result }, unshift: { length: result }, reverse: {} }[op] ?? {
      value: result,
    };
  }

  /** An equal value is left alone, as in reactd, which spares Vue evaluations too. */
  set({ key, value }) {
    const [parent, name] = this.slot(key);
    if (!(name in parent) || !isDeepStrictEqual(snapshot(parent[name]), value)) {
      parent[name] = snapshot(value);
    }
  }

  incr({ key, by }) {
    const [parent, name] = this.slot(key);
    parent[name] = (parent[name] ?? 0) + by;
    return { value: parent[name] };
  }

  del(request) {
    const existed = this.getter(request)() !== undefined;
    if (existed) {
      const [parent, name] = this.slot(request.key);
      delete parent[name];
    }
    return { existed };
  }

  get(request) {
    return { value: snapshot(this.getter(request)()) };
  }

  compute({ key, expr }) {
    const getter = this.getter({ expr });
    this.runs.set(key, 0);
    const counted = () => {
      this.runs.set(key, this.runs.get(key) + 1);
      return this.finish(getter());
    };
    this.computeds.set(key, computed(counted));
  }

  /** Vue compares by identity, so the source returns its last copy while that is equal. */
  watch(request) {
    const { flush, once, immediate } = request;
    const id = ++this.watcherCount;
    const getter = this.getter(request);
    let last;
    const source = () => {
      const now = snapshot(getter());
      last = isDeepStrictEqual(now, last) ? last : now;
      return last;
    };
    const tell = (value, old = null) => this.events.push({ flush, watch: id, value, old });
    watch(source, tell, { flush, once, immediate });
    return { watch: id, value: last };
  }

  /** Returns the fields that the reply must have. */
  apply(request) {
    return (this[request.op] ?? this.mutate).call(this, request) ?? {};
  }

  /** Outside components Vue has no ids to order a phase by, so that order is added here. */
  async tick() {
    await nextTick();
    return this.events
      .splice(0)
      .sort((a, b) => (a.flush === "post") - (b.flush === "post") || a.watch - b.watch)
      .map(({ watch, value, old }) => ({ watch, value, old }));
  }
}
