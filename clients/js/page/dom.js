/**
 * The first element that matches, which must be of this type.
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @param {ParentNode} root
 * @returns {T}
 */
export function find(selector, type, root = document) {
  const element = root.querySelector(selector);
  if (!(element instanceof type)) throw new Error(`the page lacks ${selector}`);
  return element;
}

/**
 * A new element. Strings become text, and never markup.
 * @param {string} tag
 * @param {(string | Node)[]} children
 * @returns {HTMLElement}
 */
export function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

/**
 * @param {number} bytes
 * @returns {string}
 */
export function size(bytes) {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 4);
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["bytes", "kB", "MB", "GB", "TB"][power]}`;
}

/**
 * Such as `1 record` or `2,000 records`.
 * @param {number} number
 * @param {string} noun
 * @returns {string}
 */
export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * Makes a `change` to the page, and scrolls so that `anchor`, if it is in view, stays where it is.
 * @param {Element | undefined} anchor
 * @param {() => void} change
 */
export function keepInPlace(anchor, change) {
  const before = anchor?.getBoundingClientRect();
  change();
  if (!anchor || !before || before.bottom < 0 || before.top > innerHeight) return;
  scrollBy(0, anchor.getBoundingClientRect().top - before.top);
  anchor.scrollIntoView({ block: "nearest" });
}
