// What the page says of the table that is served, and of a key's fate in it.

import { count, size } from "./dom.js";

/** @import { Lookup, Table } from "../dist/index.js" */

/** Spaces at either end of a key, or side by side. */
const STRAY_SPACES = /^ +| +$| {2,}/g;
/** Other characters that look like a space, or like nothing. */
const UNSEEN = /(?! )[\p{White_Space}\p{Control}\p{Default_Ignorable_Code_Point}]/gu;

/**
 * @param {Lookup<unknown>} lookup
 * @returns {string}
 */
export function describeTable({ database, table, stats }) {
  return `The table “${database}” has ${count(table.records, "record")} in ${size(stats.tableBytes)}. ${whatToType(table)}`;
}

/**
 * The t of a lookup, and what that means.
 * @param {Lookup<unknown>} lookup
 * @returns {string}
 */
export function describePrivacy({ stats, unmetCollude }) {
  const who = stats.collude === 1 ? "no server alone learns" : `no ${stats.collude} servers together learn`;
  const shortfall = unmetCollude ? ` The table is shaped for t = ${unmetCollude}, which these servers and settings do not allow.` : "";
  return `It is read at t = ${stats.collude}: ${who} the key.${shortfall}`;
}

/**
 * What came of looking `key` up.
 * @param {string} key
 * @param {Lookup<unknown>} lookup
 * @returns {string}
 */
export function describeOutcome(key, { records: [found = []], malformed, table, version }) {
  if (found.length) return `${count(found.length, "record")} for “${key}”, in version ${version}:`;

  const shown = reveal(key);
  const legend = shown === key ? "" : " The marks show spaces or hidden characters in what you typed.";
  if (!malformed.length) return describeMiss(`“${shown}”`, table) + legend;
  const expected = table.match === "network" ? "IP address" : "domain or URL";
  return `“${shown}” is no ${expected}, so the list says nothing of it.${legend}`;
}

/**
 * @param {Lookup<unknown>} lookup
 * @returns {string}
 */
export function describeNewer({ newer, version }) {
  if (!newer) return "";
  return `This answer is from version ${version}, and may be out of date. A newer one, ${newer}, is on too few of the servers to be read yet.`;
}

/**
 * @param {Table} table
 * @returns {string}
 */
function whatToType(table) {
  return {
    exact: table.format === "lines" ? "Type a whole line to see whether it is listed." : `The key is ${keyOf(table)}.`,
    prefix: "Type a key to find the listed prefixes that it begins with.",
    domain: "Type a domain or a URL to see whether it is listed.",
    network: "Type an IP address to see whether it is listed.",
  }[table.match];
}

/**
 * @param {string} quoted The key.
 * @param {Table} table
 * @returns {string}
 */
function describeMiss(quoted, table) {
  const secret = "and no server can tell that";
  const letters = table.ignoreCase ? "in upper or lower case" : "with the same capitals";
  if (table.format === "raw") return `No record for ${quoted}, ${secret}. Keys are the numbers from 0 to ${table.records - 1}.`;
  return {
    exact: `No record for ${quoted}, ${secret}. A key must be all of ${keyOf(table)}, ${letters}.`,
    prefix: `${quoted} begins with no listed prefix, ${secret}.`,
    domain: `${quoted} is not on the list, ${secret}.`,
    network: `${quoted} is not on the list, ${secret}.`,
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

/**
 * `key`, with a mark in place of each character that a reader would overlook.
 * @param {string} key
 * @returns {string}
 */
function reveal(key) {
  return key
    .replace(STRAY_SPACES, (spaces) => "␣".repeat(spaces.length))
    .replace(UNSEEN, (character) => `[U+${character.codePointAt(0)?.toString(16).toUpperCase().padStart(4, "0")}]`);
}
