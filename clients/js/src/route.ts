// Which daemon to try next, and when.

import { AuthError, DisconnectedError, type ReactdError } from "./errors.js";

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 2000;

export type Addresses = string | readonly string[];

export interface Connection {
  send(text: string): void;
  hangUp(): void;
}

/** None of these may be called before `dial` has returned. */
export interface ConnectionEvents {
  opened: () => void;
  received: (text: string) => void;
  lost: (why: string) => void;
}

export interface Endpoint {
  address: string;
  dial(events: ConnectionEvents): Connection;
}

/** A socket that cannot even be made, as for ws: on an https: page, fails like any other. */
export function dial(endpoint: Endpoint, events: ConnectionEvents): Connection {
  try {
    return endpoint.dial(events);
  } catch (error) {
    queueMicrotask(() => events.lost(String(error)));
    return { send: () => undefined, hangUp: () => undefined };
  }
}

export function splitAddresses(given: Addresses): string[] {
  const list: readonly unknown[] = typeof given === "string" ? given.split(",") : given;
  if (!Array.isArray(list) || list.length === 0) {
    throw new TypeError("the address must be a string, or a list with at least one");
  }
  return list.map((address) => String(address).trim());
}

/** Reads HOST:PORT and tls:HOST:PORT. An IPv6 host keeps its brackets. */
export function parseHostPort(address: string) {
  const [, tls, host, port] = /^(tls:)?(\[[^\]]+\]|[^:/\s[\]]+):(\d{1,5})$/.exec(address) ?? [];
  const valid = host !== undefined && Number(port) > 0 && Number(port) < 65536;
  return valid ? { secure: tls !== undefined, host, port: Number(port) } : undefined;
}

/** Goes round the addresses, pausing longer after each round that fails. */
export class Route {
  rounds = 0;
  #index = 0;
  #failures = 0;
  #causes = new Map<string, ReactdError>();

  constructor(readonly endpoints: Endpoint[]) {}

  get endpoint(): Endpoint {
    return this.endpoints[this.#index] as Endpoint;
  }

  succeed(): void {
    this.rounds = this.#failures = 0;
    this.#causes.clear();
  }

  /** Moves on, and returns the milliseconds to wait. Jitter keeps clients from coming at once. */
  fail(cause: ReactdError): number {
    this.#causes.set(this.endpoint.address, cause);
    this.#index = (this.#index + 1) % this.endpoints.length;
    if (++this.#failures % this.endpoints.length) {
      return Math.random() * FIRST_PAUSE_MS;
    }
    const pause = Math.min(FIRST_PAUSE_MS * 2 ** this.rounds++, LONGEST_PAUSE_MS);
    return (pause * (1 + Math.random())) / 2;
  }

  saw(Kind: typeof ReactdError): boolean {
    return [...this.#causes.values()].some((cause) => cause instanceof Kind);
  }

  /** Why there is no connection, address by address. */
  failure(): ReactdError {
    const causes = Array.from(this.#causes, ([address, cause]) => `${address}: ${cause.message}`);
    const Kind = this.saw(AuthError) ? AuthError : DisconnectedError;
    return new Kind(`cannot connect to reactd (${causes.join("; ") || "no answer"})`);
  }
}
