import { Client } from "../dist/index.js";
import { Card } from "./card.js";
import { count, find, make } from "./dom.js";
import { explainFailure, reportFaults } from "./faults.js";
import { renderRecord, showCost } from "./results.js";
import { describeMatching, describeTable } from "./table.js";

/** @import { Config, Lookup, Table } from "../dist/index.js" */
/** @import { Found } from "./results.js" */

/** The milliseconds that a visitor waits for a server, unless the config has a `timeout`. */
const TIMEOUT = 4000;

const form = find("#form", HTMLFormElement);
const key = find("#key", HTMLInputElement);
const status = find("#status", HTMLElement);
const records = find("#records", HTMLElement);

const { config, cards } = await readConfig().catch((/** @type {unknown} */ error) => {
  tell(`Cannot read config.json: ${String(error)}`, true);
  throw error;
});
// With a server to spare, a liar can be named.
const tolerate = config.tolerate ?? (cards.length > 3 ? 1 : 0);
/** @type {Client<Found>} */
const client = new Client({
  timeout: TIMEOUT,
  ...config,
  tolerate,
  parseJson: String,
  parseRow: (cells) => cells,
  fetch: (url, init) => cards.find((card) => url.startsWith(`${card.address}/`))?.fetch(url, init, table) ?? fetch(url, init),
});
/** @type {Table | undefined} */
let table;
let indexBytes = 0;
let latest = new AbortController();

find("#servers", HTMLElement).append(...cards.map((card) => card.element));
form.addEventListener("submit", (event) => {
  event.preventDefault();
  void lookUp(key.value);
});
for (const card of cards) {
  card.mode.addEventListener("change", () => {
    if (key.value) void lookUp(key.value);
    else card.report("Look a key up to see the effect", false);
  });
}
await Promise.all([lookUp(undefined), offerExamples()]);
find("#submit", HTMLButtonElement).disabled = false;

/** @returns {Promise<{ config: Config, cards: Card[] }>} */
async function readConfig() {
  /** @type {Config} */
  const config = await (await fetch("config.json")).json();
  return { config, cards: config.servers.map((address, number) => new Card(address, number)) };
}

/** Adds a button for each key in examples.json, which a site need not have. */
async function offerExamples() {
  /** @type {unknown} */
  const examples = await fetch("examples.json").then((reply) => reply.json()).catch(() => []);
  if (!Array.isArray(examples) || !examples.length) return;
  const buttons = [...new Set(examples.map(String))].map((example) => {
    const button = make("button", example);
    button.addEventListener("click", () => void lookUp((key.value = example)));
    return button;
  });
  find("#examples", HTMLElement).append("Try ", ...buttons);
}

/**
 * Ends any earlier lookup, and shows this one.
 * @param {string | undefined} asked Without a key, it only describes the table.
 */
async function lookUp(asked) {
  latest.abort();
  const { signal } = (latest = new AbortController());
  tell(asked === undefined ? "Reaching the servers…" : "Looking up…", false);
  records.replaceChildren();
  find("#cost", HTMLElement).hidden = true;
  for (const card of cards) card.reset();
  try {
    // A card needs the table's shape before it can draw a query.
    if (!table) await ask([], signal);
    if (asked === undefined) tell("", false);
    else show(asked, await ask([asked], signal));
  } catch (error) {
    if (!signal.aborted) tell(explainFailure(error, cards, tolerate), true);
  }
}

/**
 * Looks `keys` up, and notes what that tells of the table.
 * @param {string[]} keys
 * @param {AbortSignal} signal
 * @returns {Promise<Lookup<Found>>}
 */
async function ask(keys, signal) {
  const lookup = await client.lookup(keys, { signal });
  signal.throwIfAborted();
  table = lookup.table;
  indexBytes += lookup.stats.sideBytes;
  find("#table", HTMLElement).textContent = describeTable(lookup);
  return lookup;
}

/**
 * @param {string} asked
 * @param {Lookup<Found>} lookup
 */
function show(asked, { records: [found = []], malformed, table, version, faults, stats }) {
  const miss = malformed.length ? `“${asked}” is no name or address` : `No record for “${asked}”`;
  if (found.length) tell(`${count(found.length, "record")} for “${asked}”, in version ${version}:`, false);
  else tell(`${miss}, and no server can tell that. ${describeMatching(table)}`, false);
  for (const record of found) records.append(renderRecord(record));
  reportFaults(cards, faults.map(({ message }) => message), "Answered");
  showCost(stats, indexBytes);
}

/**
 * @param {string} text
 * @param {boolean} isBad
 */
function tell(text, isBad) {
  status.textContent = text;
  status.classList.toggle("bad", isBad);
}
