// What an empty store shows: an example to try.
import { attempt, find } from "./dom.js";

/** @import { App } from "./main.js" */

const EXAMPLE = {
  op: "txn",
  if: "cart == null",
  ops: [
    { op: "set", key: "cart", value: { price: 5, qty: 2 } },
    { op: "compute", key: "cart.total", expr: "cart.price * cart.qty" },
    { op: "compute", key: "cart.freeShipping", expr: "cart.total >= 50" },
  ],
};

/** @param {App} app */
export function setUpWelcome({ connection, selection }) {
  find("example", HTMLElement).addEventListener("click", () => {
    attempt(find("welcome-error", HTMLElement), async () => {
      await connection.call(EXAMPLE);
      selection.select({ path: ["cart", "qty"] });
    });
  });
}
