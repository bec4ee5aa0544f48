// The picture of a query, with a square for each bit.

/** @import { Table } from "../dist/index.js" */

const [COLUMNS, ROWS] = [32, 16];
/** The shortest point key. */
const POINT_KEY_BITS = 384;

/**
 * The bits at the start of a request that are coin flips. The zeros that pad a query to whole bytes may come next.
 * @param {URLSearchParams} parameters The request's, as in docs/protocol.md.
 * @param {Table} table
 * @returns {number}
 */
export function randomBits(parameters, { words, shards }) {
  if (parameters.has("points")) return POINT_KEY_BITS;
  const folds = Math.ceil(Math.floor(words / shards) / Number(parameters.get("fold") ?? 1));
  return folds * Number(parameters.get("stripes") ?? 1);
}

/**
 * Draws the first `count` bits of `query`, or as many as fit.
 * @param {HTMLCanvasElement} canvas
 * @param {Uint8Array} query
 * @param {number} count
 */
export function drawBits(canvas, query, count) {
  const shown = Math.min(count, 8 * query.length, COLUMNS * ROWS);
  [canvas.width, canvas.height] = [COLUMNS, Math.ceil(shown / COLUMNS)];
  const [context, { color: one, borderTopColor: zero }] = [canvas.getContext("2d"), getComputedStyle(canvas)];
  for (let bit = 0; context && bit < shown; bit++) {
    context.fillStyle = ((query[bit >> 3] ?? 0) >> bit % 8) & 1 ? one : zero;
    context.fillRect(bit % COLUMNS, Math.floor(bit / COLUMNS), 1, 1);
  }
}
