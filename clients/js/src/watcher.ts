import { ClosedError, type ReactdError } from "./errors.js";
import type { Subscription } from "./subscription.js";
import type { Key } from "./values.js";
import { type PatchStep, toError } from "./wire.js";

/** One change. Its values are shared with the watcher, so do not modify them. */
export interface WatchEvent<T = unknown> {
  /** As it was watched, or the match of a wildcard. Undefined for an expression. */
  key: Key | undefined;
  value: T | null;
  old: T | null;
  exists: boolean;
  rev: number;
  /** Why there is no value. */
  error: ReactdError | undefined;
  /** The computeds within the value that fail. */
  errors: ReactdError[];
  /** With mode "patch", in place of value and old. */
  patch: PatchStep[] | undefined;
  why: string[] | undefined;
  /** Values may have been skipped, because the reader was slow. */
  lagged: boolean;
  /** The change happened while the client was disconnected. */
  resumed: boolean;
}

/** The latest state of a key or expression, and its events. Leaving `for await` closes it. */
export class Watcher<T = unknown> implements AsyncIterable<WatchEvent<T>> {
  #subscription: Subscription;
  #unwatch: () => void;

  /** @internal */
  constructor(subscription: Subscription, unwatch: () => void) {
    this.#subscription = subscription;
    this.#unwatch = unwatch;
  }

  /** The latest value: a snapshot that later changes leave alone. Do not modify it. */
  get value(): T | null {
    return (this.#subscription.reading().value ?? null) as T | null;
  }

  get exists(): boolean {
    return this.#subscription.reading().exists ?? true;
  }

  /** Why there is no value, while the computed or expression fails. */
  get error(): ReactdError | undefined {
    const { error } = this.#subscription.reading();
    return error && toError(error);
  }

  /** For a key with `*`, the latest value of each match. */
  get matches(): Map<string, T | null> {
    return this.#subscription.matches() as Map<string, T | null>;
  }

  /** The store's rev when this watcher last heard from the daemon. */
  get rev(): number {
    return this.#subscription.rev;
  }

  get closed(): boolean {
    return this.#subscription.ended;
  }

  /** Waits for an event. Rejects with an error named TimeoutError, or with ClosedError. */
  next(timeoutMs?: number): Promise<WatchEvent<T>> {
    const subscription = this.#subscription;
    return new Promise((resolve, reject) => {
      const look = () => {
        if (subscription.hasEvent) {
          resolve(subscription.take() as WatchEvent<T>);
        } else if (subscription.ended) {
          reject(subscription.failure ?? new ClosedError("the watcher is closed"));
        } else {
          return;
        }
        subscription.waiters.delete(look);
        clearTimeout(timer);
      };
      const expire = () => {
        subscription.waiters.delete(look);
        reject(new DOMException(`no event within ${timeoutMs} ms`, "TimeoutError"));
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(expire, timeoutMs);
      subscription.waiters.add(look);
      look();
    });
  }

  /** Ends the watcher, and drops the events that have not been read. */
  close(): void {
    this.#subscription.discard();
    this.#subscription.end();
    this.#unwatch();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<WatchEvent<T>, void> {
    try {
      for (;;) {
        yield await this.next();
      }
    } catch (error) {
      if (!(error instanceof ClosedError)) {
        throw error;
      }
    } finally {
      this.close();
    }
  }

  // A tag keeps Vue from wrapping the object in a proxy, through which private fields fail.
  get [Symbol.toStringTag](): string {
    return "Watcher";
  }
}
