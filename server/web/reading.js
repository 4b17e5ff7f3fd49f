// What is known of a key's value, and how that looks on one line.
import { setText } from "./dom.js";
import { Excerpt, Verbatim, formatJson, plural } from "./json.js";

/**
 * @import { Json } from "./json.js"
 * @typedef {{value?: Json, error?: string}} Reading neither field means a missing key
 * @typedef {{type: string, size?: number, value?: Json}} Details as the op `keys` gives them
 */

/** @param {Json | undefined} value */
export function typeOf(value) {
  const head = value instanceof Excerpt ? value.head : value;
  if (head === undefined) {
    return "missing";
  }
  if (head === null) {
    return "null";
  }
  if (head instanceof Verbatim) {
    return "number";
  }
  return Array.isArray(head) ? "array" : typeof head;
}

/** @param {string} type */
export function isContainer(type) {
  return type === "array" || type === "object";
}

/**
 * @param {Details} details
 * @returns {Json | undefined} undefined if the details do not say
 */
export function valueOfDetails({ type, size, value }) {
  return isContainer(type) ? new Excerpt(type === "array" ? [] : new Map(), size ?? null) : value;
}

/** @param {Reading} reading */
export function summarize({ value, error }) {
  if (error !== undefined) {
    return { type: "error", text: error };
  }
  const type = typeOf(value);
  if (value instanceof Excerpt && isContainer(type) && value.size !== null) {
    return { type, text: plural(value.size, type === "array" ? "item" : "key") };
  }
  return { type, text: value === undefined ? "not set" : formatJson(value) };
}

/**
 * @param {HTMLElement | SVGElement} element
 * @param {{type: string, text: string}} summary
 */
export function showSummary(element, { type, text }) {
  element.dataset.type = type;
  setText(element, text);
}

/**
 * Shows a value in full, over several lines.
 * @param {HTMLElement} element
 * @param {Reading} reading
 */
export function showReading(element, reading) {
  const { type, text } = summarize(reading);
  const { value } = reading;
  showSummary(element, { type, text: value === undefined ? text : formatJson(value, "") });
}
