// A daemon in memory on loopback, and one bare connection to it.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import net from "node:net";
import path from "node:path";
import readline from "node:readline";
import { fileURLToPath } from "node:url";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const REACTD = path.resolve(ROOT, process.env.BUILD ?? "build", "reactd");

function portOf(child) {
  return new Promise((resolve, reject) => {
    child.log = "";
    child.stderr.on("data", (chunk) => {
      child.log += chunk;
      if (child.log.includes("is ready")) {
        resolve(Number(child.log.match(/listening on \S+:(\d+)/)[1]));
      }
    });
    child.on("error", reject);
    child.on("exit", () => reject(new Error(`reactd did not start:\n${child.log}`)));
  });
}

class Client {
  events = [];

  constructor(socket) {
    this.socket = socket;
    this.lines = readline.createInterface({ input: socket })[Symbol.asyncIterator]();
  }

  /** Sends objects or ready lines in one write. Each reply keeps its text as `line`. */
  async pipeline(requests) {
    const lines = requests.map((one) => (typeof one === "string" ? one : JSON.stringify(one)));
    this.socket.write(`${lines.join("\n")}\n`);
    const replies = [];
    while (replies.length < requests.length) {
      const { value: line, done } = await this.lines.next();
      assert(!done, "the daemon closed the connection");
      const message = JSON.parse(line);
      if (message.push) {
        this.events.push(...message.events);
      } else {
        replies.push({ ...message, line });
      }
    }
    return replies;
  }

  /** A pipeline in which every request must succeed. */
  async ok(...requests) {
    const replies = await this.pipeline(requests);
    replies.forEach((reply, i) => assert(reply.ok, JSON.stringify([requests[i], reply.error])));
    return replies;
  }
}

/** Runs `body` with a client of a fresh daemon, which must then exit cleanly. */
export async function withDaemon(flags, body) {
  const child = spawn(REACTD, ["--memory", "--listen", "127.0.0.1:0", ...flags]);
  const port = await portOf(child);
  const exited = once(child, "close");
  const socket = net.connect({ host: "127.0.0.1", port, noDelay: true });
  try {
    await body(new Client(socket));
  } finally {
    socket.destroy();
    child.kill();
  }
  assert.deepEqual(await exited, [0, null], child.log);
}
