// The entry for browsers: WebSocket only.

import { type Client, connectClient, startClient } from "./client.js";
import { type Addresses, splitAddresses } from "./route.js";
import type { ClientOptions } from "./session.js";
import { webSocketEndpoint } from "./websocket.js";

export * from "./common.js";
export type { ClientOptions };

/**
 * Connects to the first address that answers, and from then on reconnects by itself.
 * An address is a URL, or the HOST:PORT of the daemon's --http. The default is this page's /ws.
 */
export async function connect(address: Addresses = "/ws",
                              options: ClientOptions = {}): Promise<Client> {
  return connectClient(splitAddresses(address).map(webSocketEndpoint), options);
}

/** Like connect(), but returns at once, and keeps trying until it is closed. */
export function createClient(address: Addresses = "/ws", options: ClientOptions = {}): Client {
  return startClient(splitAddresses(address).map(webSocketEndpoint), options);
}
