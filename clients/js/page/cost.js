// What a lookup cost, beside downloading the table.

import { find, size } from "./dom.js";

/** @import { Stats } from "../dist/index.js" */

/** The link that the time to download the table is calculated for. */
const MEGABITS = 50;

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

export function hideCost() {
  find("#cost", HTMLElement).hidden = true;
}
