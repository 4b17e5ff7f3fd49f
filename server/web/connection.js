// The WebSocket to the daemon: requests, batches, the token, and reconnecting.
import { encodeRequest, parseMessage } from "./json.js";
import { Signal } from "./signal.js";

/**
 * @typedef {"connecting" | "live" | "offline" | "locked"} State
 * @typedef {{code: string, message: string}} Fault
 * @typedef {{ok: boolean, error?: Fault} & Record<string, any>} Reply
 * @typedef {{watch: number, value?: any, error?: Fault, why?: string[]}} WatchEvent
 * @typedef {{rev: number, events: WatchEvent[], warnings?: (Fault & {name: string})[]}} Batch
 */

const TOKEN_ITEM = "reactd-token";
const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 3000;
const SILENCE_MS = 30000;

/** @param {string} message */
function lost(message) {
  return { ok: false, error: { code: "lost", message } };
}

export class Connection {
  /** @type {State} */
  state = "connecting";
  /** Why the state is not "live", if the daemon said. */
  reason = "";
  tokenName = "";
  /** @type {Signal} Watchers end whenever the state leaves "live". */
  changed = new Signal();
  /** @type {Signal<Batch>} */
  batch = new Signal();

  /** @type {WebSocket | null} */
  #socket = null;
  /** @type {((reply: Reply) => void)[]} Replies come in request order. */
  #waiting = [];
  #retryMs = FIRST_RETRY_MS;
  #timer = 0;

  open() {
    this.#close();
    const url = new URL("ws", location.href);
    url.protocol = url.protocol === "https:" ? "wss:" : "ws:";
    const socket = new WebSocket(url);
    socket.onopen = () => this.#greet();
    socket.onmessage = (event) => this.#receive(parseMessage(event.data));
    socket.onclose = () => this.#retry();
    this.#socket = socket;
    this.#awaitAnswer();
  }

  /** @param {string | null} token kept until the tab closes; null forgets it */
  useToken(token) {
    if (token === null) {
      sessionStorage.removeItem(TOKEN_ITEM);
    } else {
      sessionStorage.setItem(TOKEN_ITEM, token);
    }
    this.#enter("connecting");
    this.open();
  }

  /**
   * Never rejects: a lost connection is a failed reply too.
   * @param {Record<string, unknown>} request
   * @returns {Promise<Reply>}
   */
  async ask(request) {
    return this.state === "live" ? this.#send(request) : lost("The daemon is not connected.");
  }

  /**
   * Rejects with the daemon's message.
   * @param {Record<string, unknown>} request
   */
  async call(request) {
    const reply = await this.ask(request);
    if (!reply.ok) {
      throw new Error(reply.error?.message);
    }
    return reply;
  }

  /**
   * @param {Record<string, unknown>} request
   * @returns {Promise<Reply>}
   */
  #send(request) {
    return new Promise((resolve) => {
      this.#socket?.send(encodeRequest(request));
      if (this.#waiting.push(resolve) === 1) {
        this.#awaitAnswer();
      }
    });
  }

  /** A dead network closes no socket, so a long silence counts as a close. */
  #awaitAnswer() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#retry(), SILENCE_MS);
  }

  async #greet() {
    const token = sessionStorage.getItem(TOKEN_ITEM);
    const reply = await this.#send(token === null ? { op: "info" } : { op: "auth", token });
    if (reply.ok) {
      this.tokenName = reply.name ?? "";
      this.#retryMs = FIRST_RETRY_MS;
      this.#enter("live");
    } else if (reply.error?.code === "auth") {
      sessionStorage.removeItem(TOKEN_ITEM);
      this.#close();
      this.#enter("locked", token === null ? "" : reply.error.message);
    } else if (reply.error?.code !== "lost") {
      this.#retry(reply.error?.message);
    }
  }

  /** @param {any} message */
  #receive(message) {
    if (message.push === "batch") {
      this.batch.emit(message);
    } else if (!message.push) {
      this.#waiting.shift()?.(message);
    }
    if (this.#waiting.length > 0) {
      this.#awaitAnswer();
    } else {
      clearTimeout(this.#timer);
    }
  }

  #close() {
    clearTimeout(this.#timer);
    if (this.#socket) {
      this.#socket.onopen = this.#socket.onmessage = this.#socket.onclose = null;
      this.#socket.close();
      this.#socket = null;
    }
    for (const resolve of this.#waiting.splice(0)) {
      resolve(lost("The connection was lost before the reply. A write may have been applied."));
    }
  }

  #retry(reason = "") {
    this.#close();
    this.#timer = setTimeout(() => this.open(), this.#retryMs);
    this.#retryMs = Math.min(this.#retryMs * 2, LAST_RETRY_MS);
    this.#enter("offline", reason);
  }

  /** @param {State} state */
  #enter(state, reason = "") {
    this.state = state;
    this.reason = reason;
    this.changed.emit();
  }
}
