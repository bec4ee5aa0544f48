// The records that a lookup found.

import { find, make, size } from "./dom.js";

/** @typedef {[name: string, value: string][] | string | Uint8Array<ArrayBuffer>} Found A row's cells, text, or bytes. */

/** The most bytes that are shown as text, and as hexadecimal. A download has them all. */
const TEXT_BYTES = 100_000;
const HEX_BYTES = 1000;

/**
 * Shows `records` in place of the last ones.
 * @param {Found[]} records
 * @param {string} key Names any download.
 */
export function showRecords(records, key = "") {
  const list = find("#records", HTMLElement);
  for (const link of list.querySelectorAll("a")) URL.revokeObjectURL(link.href);
  list.replaceChildren();
  for (const record of records) list.append(renderRecord(record, key));
}

/**
 * @param {Found} record
 * @param {string} key
 * @returns {HTMLElement}
 */
function renderRecord(record, key) {
  if (typeof record === "string") return make("pre", record);
  if (Array.isArray(record)) return make("dl", ...record.flatMap(([name, value]) => [make("dt", name), make("dd", value)]));

  const text = asText(record);
  const limit = text === undefined ? HEX_BYTES : TEXT_BYTES;
  const isCut = record.length > limit;
  const notation = text === undefined ? " in hexadecimal" : "";
  const cut = isCut ? `, of which this is the first ${size(limit)}` : "";
  const caption = make("figcaption", `${size(record.length)}${cut}${notation}. `, downloadLink(record, key));
  return make("figure", caption, make("pre", text ?? asHex(record), isCut ? "…" : ""));
}

/**
 * The start of `bytes` as text, unless it is not UTF-8, or has control characters that text does without.
 * @param {Uint8Array} bytes
 * @returns {string | undefined}
 */
function asText(bytes) {
  const decoder = new TextDecoder("utf-8", { fatal: true });
  try {
    // As a stream, so that a character which the limit cuts in two is no error.
    const text = decoder.decode(bytes.subarray(0, TEXT_BYTES), { stream: bytes.length > TEXT_BYTES });
    return /(?![\t\n\f\r])\p{Control}/u.test(text) ? undefined : text;
  } catch {
    return undefined;
  }
}

/**
 * The start of `bytes` in hexadecimal.
 * @param {Uint8Array} bytes
 * @returns {string}
 */
function asHex(bytes) {
  return Array.from(bytes.subarray(0, HEX_BYTES), (byte) => byte.toString(16).padStart(2, "0")).join(" ");
}

/**
 * @param {Uint8Array<ArrayBuffer>} bytes
 * @param {string} path
 * @returns {HTMLElement}
 */
function downloadLink(bytes, path) {
  // Under any other media type, a browser might run the record as a page of this site.
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  return Object.assign(make("a", "Download"), { href, download: path.slice(path.lastIndexOf("/") + 1) });
}
