// Keys as lists of segments, and as the text that the daemon and people write.

/** @typedef {(string | number)[]} Path a number is an array's index */

const SEGMENT = /\.([^.[\]]+)|\[(\d{1,15})\]|\[("(?:[^"\\]|\\.)*")\]|\['([^']*)'\]/y;

/**
 * `fixed` is the part before the first wildcard.
 * @param {string} key
 * @returns {{path: Path, fixed: Path}}
 */
export function parseKey(key) {
  const text = key === "" || key.startsWith("[") ? key : `.${key}`;
  /** @type {Path} */
  const path = [];
  let fixedLength = Infinity;
  for (let at = 0; at < text.length; at = SEGMENT.lastIndex) {
    SEGMENT.lastIndex = at;
    const match = SEGMENT.exec(text);
    if (!match) {
      throw new Error('A key looks like users.ada, items[0] or hosts["db.example.com"].');
    }
    const [, bare, index, quoted, singleQuoted] = match;
    if (bare === "*") {
      fixedLength = Math.min(fixedLength, path.length);
    }
    path.push(bare ?? singleQuoted ?? (index ? Number(index) : JSON.parse(quoted)));
  }
  return { path, fixed: path.slice(0, fixedLength) };
}

/** @param {Path} path */
export function formatKey(path) {
  const parts = path.map((segment, at) => {
    if (typeof segment === "number") {
      return `[${segment}]`;
    }
    if (/^\*?$|^\s|\s$|[.[\]\p{Cc}]/u.test(segment)) {
      return `[${JSON.stringify(segment)}]`;
    }
    return at === 0 ? segment : `.${segment}`;
  });
  return parts.join("");
}

/**
 * The same for every spelling of one key.
 * @param {Path} path
 */
export function pathId(path) {
  return JSON.stringify(path.map(String));
}

/**
 * @param {Path} path
 * @param {Path} prefix
 */
export function startsWith(path, prefix) {
  return (
    prefix.length <= path.length && prefix.every((segment, at) => `${segment}` === `${path[at]}`)
  );
}

/** @param {Path} path */
export function keyExpression(path) {
  return `$${path.map((segment) => `[${JSON.stringify(String(segment))}]`).join("")}`;
}
