// One watcher for each key on screen, shared between the panels.
import { keyExpression, pathId } from "./path.js";
import { Signal } from "./signal.js";
import { readSketch, sketchExpression } from "./sketch.js";

/**
 * @import { Batch, Connection, Fault } from "./connection.js"
 * @import { Path } from "./path.js"
 * @import { Reading } from "./reading.js"
 * @typedef {{path: Path, watch?: number, reading?: Reading}} Entry
 * @typedef {{path: Path, old: Reading, now: Reading, why: string[]}} Change
 */

export const THROTTLE_MS = 200;

export class Feed {
  /** @type {Signal<Path>} A key has its first reading, or a new one. */
  read = new Signal();
  /** @type {Signal<{rev: number, changes: Change[]}>} */
  batch = new Signal();

  #connection;
  /** @type {Map<object, Path[]>} */
  #wanted = new Map();
  /** @type {Map<string, Entry>} */
  #entries = new Map();
  /** @type {Map<number, Entry>} */
  #byWatch = new Map();
  /** Decoding a reading may take a request, and readings must stay in order. */
  #queue = Promise.resolve();

  /** @param {Connection} connection */
  constructor(connection) {
    this.#connection = connection;
    connection.batch.listen((batch) => this.#receive(batch));
    connection.changed.listen(() => {
      this.#entries.clear();
      this.#byWatch.clear();
    });
  }

  /**
   * Replaces the keys that `owner` shows. Owners must ask again after a reconnect.
   * @param {object} owner
   * @param {Path[]} paths
   */
  want(owner, paths) {
    if (this.#connection.state !== "live") {
      return;
    }
    this.#wanted.set(owner, paths);
    const all = new Map([...this.#wanted.values()].flat().map((path) => [pathId(path), path]));
    for (const [id, entry] of this.#entries) {
      if (!all.delete(id)) {
        this.#entries.delete(id);
        this.#stop(entry);
      }
    }
    for (const [id, path] of all) {
      this.#start(id, { path });
    }
  }

  /** @param {Path} path */
  reading(path) {
    return this.#entries.get(pathId(path))?.reading;
  }

  /**
   * @param {string} id
   * @param {Entry} entry
   */
  async #start(id, entry) {
    this.#entries.set(id, entry);
    const expr = sketchExpression(keyExpression(entry.path));
    const options = { old: false, why: true, throttle_ms: THROTTLE_MS };
    const reply = await this.#connection.ask({ op: "watch", expr, ...options });
    entry.watch = reply.watch;
    if (this.#entries.get(id) !== entry) {
      this.#stop(entry);
      return;
    }
    if (reply.ok) {
      this.#byWatch.set(reply.watch, entry);
    }
    const decoded = this.#decode(entry.path, reply);
    this.#queue = this.#queue.then(async () => this.#update(entry, await decoded));
  }

  /** @param {Entry} entry */
  #stop({ watch }) {
    if (watch !== undefined) {
      this.#byWatch.delete(watch);
      this.#connection.ask({ op: "unwatch", watch });
    }
  }

  /**
   * @param {Path} path
   * @param {{value?: any, error?: Fault}} message
   * @returns {Promise<Reading>}
   */
  async #decode(path, { value, error }) {
    if (error) {
      return { error: error.message };
    }
    if (value !== null) {
      return { value: readSketch(value) };
    }
    // An expression cannot tell null from missing.
    const probe = await this.#connection.ask({ op: "keys", key: path, limit: 1 });
    return probe.exists === false ? {} : { value };
  }

  /**
   * @param {Entry} entry
   * @param {Reading} reading
   */
  #update(entry, reading) {
    entry.reading = reading;
    this.read.emit(entry.path);
  }

  /** @param {Batch} batch */
  #receive({ rev, events }) {
    const pending = events.flatMap((event) => {
      const entry = this.#byWatch.get(event.watch);
      return entry ? [{ entry, why: event.why, decoded: this.#decode(entry.path, event) }] : [];
    });
    this.#queue = this.#queue.then(async () => {
      const changes = [];
      for (const { entry, why = [], decoded } of pending) {
        const now = await decoded;
        changes.push({ path: entry.path, old: entry.reading ?? {}, now, why });
        this.#update(entry, now);
      }
      if (changes.length > 0) {
        this.batch.emit({ rev, changes });
      }
    });
  }
}
