// A lookup's records, and its cost.

import { find, make, size } from "./dom.js";

/** @import { Stats } from "../dist/index.js" */
/** @typedef {[name: string, value: string][] | string | Uint8Array} Found A row's cells, text, or a file. */

/** The link that the time to download the table is calculated for. */
const MEGABITS = 50;
const SHOWN_BYTES = 100_000;

/**
 * @param {Found} record
 * @returns {HTMLElement}
 */
export function renderRecord(record) {
  if (typeof record === "string") return make("pre", record);
  if (Array.isArray(record)) return make("dl", ...record.flatMap(([name, value]) => [make("dt", name), make("dd", value)]));
  const cut = record.length > SHOWN_BYTES ? `, of which this is the first ${size(SHOWN_BYTES)}` : "";
  const text = new TextDecoder().decode(record.subarray(0, SHOWN_BYTES));
  return make("figure", make("figcaption", size(record.length) + cut), make("pre", text + (cut && "…")));
}

/**
 * @param {Stats} stats
 * @param {number} indexBytes The side files that the page has fetched since it was opened.
 */
export function showCost({ bytesUp, bytesDown, tableBytes, milliseconds }, indexBytes) {
  const moved = bytesUp + bytesDown;
  const download = Math.ceil((8 * tableBytes) / MEGABITS / 1000).toLocaleString("en");
  find("#moved", HTMLMeterElement).value = moved / Math.max(moved, tableBytes);
  find("#whole", HTMLMeterElement).value = tableBytes / Math.max(moved, tableBytes);
  find("#moved-text", HTMLElement).textContent = `${size(moved)}, ${milliseconds.toFixed(0)} ms`;
  find("#whole-text", HTMLElement).textContent = `${size(tableBytes)}, ${download} ms at ${MEGABITS} Mbit/s`;
  find("#index", HTMLElement).textContent = indexBytes ? `The page also fetched an index of ${size(indexBytes)}, once.` : "";
  find("#cost", HTMLElement).hidden = false;
}
