// What the page says of the table that is served.

import { count, size } from "./dom.js";

/** @import { Lookup, Table } from "../dist/index.js" */

/**
 * @param {Lookup<unknown>} lookup
 * @returns {string}
 */
export function describeTable({ database, table, stats }) {
  return `The table “${database}” has ${count(table.records, "record")} in ${size(stats.tableBytes)}. The key is ${keyOf(table)}.`;
}

/**
 * How a key finds a record.
 * @param {Table} table
 * @returns {string}
 */
export function describeMatching(table) {
  const letters = table.ignoreCase ? "in upper or lower case" : "with the same capitals";
  if (table.format === "raw") return `Keys are the numbers from 0 to ${table.records - 1}.`;
  return {
    exact: `A key must be all of ${keyOf(table)}, ${letters}.`,
    prefix: `A key must begin with ${keyOf(table)}, ${letters}.`,
    domain: "A key must be a listed domain, a name below one, or a URL with such a host.",
    network: "A key must be an IP address in a listed network.",
  }[table.match];
}

/**
 * @param {Table} table
 * @returns {string}
 */
function keyOf({ format, key }) {
  const column = `the column “${key}”`;
  return { csv: column, jsonl: `the field “${key}”`, lines: "a line", files: "a file’s path", raw: "a record’s number" }[format];
}
