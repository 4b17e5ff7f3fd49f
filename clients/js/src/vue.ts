// reactd/vue: keys and expressions as refs.

import {
  type MaybeRefOrGetter, type Ref, computed, customRef, shallowRef, toValue, watch,
} from "vue";

import type { BindingStatus } from "./binding.js";
import type { Client } from "./client.js";
import type { ReactdError } from "./errors.js";
import { Expr, type Key } from "./values.js";
import { WritableParts } from "./writable.js";

export interface RefStatus {
  /** Whether the daemon has told the value yet. */
  readonly ready: Readonly<Ref<boolean>>;
  /** Why the last write failed, or else why there is no value. */
  readonly error: Readonly<Ref<ReactdError | undefined>>;
  /** Ends the watcher. Only needed outside a component or effect scope. */
  readonly stop: () => void;
}

export type KeyRef<T> = Ref<T> & RefStatus;
export type ExprRef<T> = Readonly<Ref<T>> & RefStatus;

function useSource(client: Client, source: () => Key | Expr, fallback: unknown): KeyRef<unknown> {
  const value = shallowRef<unknown>();
  const status = shallowRef<BindingStatus>();
  let parts: WritableParts;
  // The sources are compared as text, because a getter may build an equal array anew.
  const stop = watch(() => JSON.stringify(source()), (_now, _before, onCleanup) => {
    const binding = client.bind(source(), fallback);
    const update = () => {
      value.value = binding.getSnapshot();
      status.value = binding.getStatus();
    };
    parts = new WritableParts(binding);
    onCleanup(binding.subscribe(update));
    update();
  }, { immediate: true, flush: "sync" });
  const ref = customRef(() => ({
    get: () => parts.wrap(value.value),
    set: (next) => parts.binding.set(next),
  }));
  return Object.assign(ref, {
    ready: computed(() => status.value?.ready ?? false),
    error: computed(() => status.value?.error),
    stop: () => stop(),
  });
}

/**
 * A writable ref for a key, for `v-model` and the like. Changes to its parts are written too.
 * It holds `fallback` until the value has come, and while the key is missing.
 */
export function useKey<T = unknown>(client: Client, key: MaybeRefOrGetter<Key>): KeyRef<T | null>;
export function useKey<T>(client: Client, key: MaybeRefOrGetter<Key>, fallback: T): KeyRef<T>;
export function useKey(client: Client, key: MaybeRefOrGetter<Key>, fallback: unknown = null) {
  return useSource(client, () => toValue(key), fallback);
}

/** A read-only ref for an expression that the daemon evaluates. */
export function useExpr<T = unknown>(client: Client,
                                     expr: MaybeRefOrGetter<string>): ExprRef<T | null>;
export function useExpr<T>(client: Client, expr: MaybeRefOrGetter<string>, fallback: T): ExprRef<T>;
export function useExpr(client: Client, expr: MaybeRefOrGetter<string>, fallback: unknown = null) {
  return useSource(client, () => new Expr(toValue(expr)), fallback);
}
