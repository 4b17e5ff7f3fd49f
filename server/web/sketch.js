// Expressions that make the daemon send a bounded sketch of a value instead of all of it.
import { Excerpt } from "./json.js";

/** @import { Json } from "./json.js" */

/**
 * A scalar stands for itself. Anything else is [head, size], or [entries, size, true] for an
 * object. Counting an object's members takes a pass over them, so the last level does not.
 * @param {string} x the name of a variable
 * @param {number[]} widths
 * @param {number} textLength
 * @returns {string}
 */
function describe(x, widths, textLength) {
  const text = `${x}.length > ${textLength} ? [${x}.slice(0, ${textLength}), ${x}.length] : ${x}`;
  let array = `[[], ${x}.length]`;
  let object = "[[], null, true]";
  if (widths.length > 0) {
    const [width, ...rest] = widths;
    const [item, name, names] = [`${x}_`, `${x}n`, `${x}s`];
    const inner = `${item} => ${describe(item, rest, textLength)}`;
    const entry = `${name} => [${name}, [${x}[${name}]].map(${inner})[0]]`;
    const entries = `${names}.slice(0, ${width}).map(${entry})`;
    array = `[${x}.slice(0, ${width}).map(${inner}), ${x}.length]`;
    object = `[Object.keys(${x})].map(${names} => [${entries}, ${names}.length, true])[0]`;
  }
  const container = `Array.isArray(${x}) ? ${array} : ${object}`;
  const other = `typeof ${x} != "object" || !${x} ? ${x} : ${container}`;
  return `typeof ${x} == "string" ? (${text}) : ${other}`;
}

/**
 * @param {string} expression
 * @param {number[]} widths how many members to take at each level
 * @param {number} textLength how much of a string to take
 */
export function sketchExpression(expression, widths = [], textLength = 120) {
  return `[(${expression}\n)].map(x => ${describe("x", widths, textLength)})[0]`;
}

/**
 * @param {any} sketch the value of a sketchExpression
 * @returns {Json}
 */
export function readSketch(sketch) {
  if (!Array.isArray(sketch)) {
    return sketch;
  }
  const [head, count, isObject] = sketch;
  const size = count === null ? null : Number(count.text);
  if (typeof head === "string") {
    return new Excerpt(head, size);
  }
  /** @type {(entry: [string, any]) => [string, Json]} */
  const readEntry = ([name, member]) => [name, readSketch(member)];
  const members = isObject ? new Map(head.map(readEntry)) : head.map(readSketch);
  return head.length === size ? members : new Excerpt(members, size);
}
