// Reads a key whole if it is small, and only its beginning if it is not.
import { Excerpt } from "./json.js";
import { keyExpression } from "./path.js";
import { isContainer, typeOf, valueOfDetails } from "./reading.js";
import { readSketch, sketchExpression } from "./sketch.js";

/**
 * @import { Connection } from "./connection.js"
 * @import { Json } from "./json.js"
 * @import { Path } from "./path.js"
 * @import { Details, Reading } from "./reading.js"
 */

const MEMBER_BUDGET = 500;
/** How many members are shown of a container that is over the budget. */
const SAMPLE_SIZE = 20;
const TEXT_LENGTH = 100000;
const MEMBER_TEXT_LENGTH = 1000;

/** Walks down from a key, a level at a time, until the budget runs out. */
class Survey {
  budget = MEMBER_BUDGET;
  whole = true;
  holdsComputed = false;

  /** @param {Connection} connection */
  constructor(connection) {
    this.connection = connection;
  }

  /**
   * @param {Path} path
   * @param {number} textLength
   */
  sketch(path, textLength) {
    const expr = sketchExpression(keyExpression(path), [], textLength);
    return this.connection.ask({ op: "eval", expr });
  }

  /**
   * Takes from the budget, and returns how many members of a container to read.
   * @param {number} size
   */
  reserve(size) {
    const count = size <= this.budget ? size : Math.min(SAMPLE_SIZE, this.budget);
    this.budget -= count;
    return count;
  }

  /**
   * @param {Path} path
   * @param {Json} start the value, or as much of it as is known
   * @returns {Promise<Json>}
   */
  async complete(path, start) {
    if (!(start instanceof Excerpt)) {
      return start;
    }
    if (start.size === 0) {
      return start.head;
    }
    if (!isContainer(typeOf(start)) || this.budget === 0) {
      this.whole = false;
      return start;
    }
    const limit = start.size === null ? this.budget + 1 : this.reserve(start.size);
    const page = await this.connection.call({ op: "keys", key: path, limit, details: true });
    /** @type {string[]} */
    const names = page.keys.slice(0, start.size === null ? this.reserve(page.keys.length) : limit);
    const values = await Promise.all(
      names.map((name, at) => this.member([...path, name], page.details[at])),
    );
    const head =
      typeOf(start) === "array" ? values : new Map(names.map((name, at) => [name, values[at]]));
    const cut = page.cursor !== undefined || names.length < page.keys.length;
    this.whole &&= !cut;
    return cut ? new Excerpt(head, start.size) : head;
  }

  /**
   * @param {Path} path
   * @param {Details} details
   */
  async member(path, details) {
    this.holdsComputed ||= details.type === "computed";
    let value = valueOfDetails(details);
    if (value === undefined) {
      // A failing computed is null in its ancestors.
      const { value: sketch = null } = await this.sketch(path, MEMBER_TEXT_LENGTH);
      value = readSketch(sketch);
    }
    return this.complete(path, value);
  }
}

/**
 * @param {Connection} connection
 * @param {Path} path
 * @returns {Promise<Reading & {whole?: boolean, holdsComputed?: boolean}>}
 */
export async function loadKey(connection, path) {
  const survey = new Survey(connection);
  try {
    const reply = await survey.sketch(path, TEXT_LENGTH);
    if (reply.error) {
      return { error: reply.error.message };
    }
    let value = await survey.complete(path, readSketch(reply.value));
    if (survey.whole) {
      // The walk took many requests. One more gives a value that existed at one rev.
      const got = await connection.call({ op: "get", key: path });
      value = got.exists === false ? undefined : got.value;
    }
    return { value, whole: survey.whole, holdsComputed: survey.holdsComputed };
  } catch (error) {
    return { error: /** @type {Error} */ (error).message };
  }
}
