// Building the page. Text only ever becomes text nodes and attribute values, never markup.

/** @typedef {Node | string} Child */

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function find(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) {
    throw new TypeError(`the page has no ${type.name} #${id}`);
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {Child[]} children
 */
export function html(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, String(value));
  }
  element.append(...children);
  return element;
}

/**
 * Leaves equal text alone, so that a selection in it survives.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) {
    element.textContent = text;
  }
}

/**
 * Moves no element that can stay, so that focus and animations survive.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function setChildren(parent, children) {
  const kept = new Set(children);
  for (const child of [...parent.children].filter((old) => !kept.has(old))) {
    child.remove();
  }
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) {
      next = child.nextElementSibling;
    } else {
      parent.insertBefore(child, next);
    }
  }
}

/** @type {Set<Element>} */
const toFlash = new Set();

/** Asking for animations recomputes styles, so it comes after all the changes of a frame. */
function flashAll() {
  toFlash.forEach((element) => element.classList.add("lit"));
  const animations = [...toFlash].flatMap((element) => element.getAnimations({ subtree: true }));
  for (const animation of animations) {
    // One that is under way skips its delay, or a busy key would flicker.
    const delay = animation.effect?.getTiming().delay ?? 0;
    animation.currentTime = Math.min(Number(animation.currentTime), delay);
  }
  toFlash.clear();
}

/**
 * Plays the element's "lit" animation from its start.
 * @param {Element} element
 */
export function flash(element) {
  if (toFlash.size === 0) {
    requestAnimationFrame(flashAll);
  }
  toFlash.add(element);
}

document.addEventListener("animationend", (event) => {
  /** @type {Element} */ (event.target).closest(".lit")?.classList.remove("lit");
});

/**
 * Runs an action, and shows why it failed in `slot`.
 * @param {Element} slot
 * @param {() => unknown} action
 */
export async function attempt(slot, action) {
  setText(slot, "");
  try {
    await action();
  } catch (error) {
    setText(slot, /** @type {Error} */ (error).message);
  }
}

/**
 * Ctrl+Enter submits the form, as does Enter while the text is a single line.
 * @param {HTMLTextAreaElement} area
 */
export function submitOnEnter(area) {
  area.addEventListener("keydown", (event) => {
    const plain = !event.shiftKey && !area.value.includes("\n");
    if (event.key === "Enter" && !event.isComposing && (plain || event.ctrlKey || event.metaKey)) {
      event.preventDefault();
      area.form?.requestSubmit();
    }
  });
}

/**
 * @param {HTMLFormElement} form
 * @param {Element} slot shows why the action failed
 * @param {() => unknown} action
 */
export function onSubmit(form, slot, action) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(slot, action);
  });
}
