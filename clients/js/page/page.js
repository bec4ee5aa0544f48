import { Card } from "./card.js";
import { hideCost, showCost } from "./cost.js";
import { find, keepInPlace, make } from "./dom.js";
import { explainFailure, reportFaults } from "./faults.js";
import { Reader } from "./reader.js";
import { showRecords } from "./records.js";
import { describeNewer, describeOutcome, describePrivacy, describeTable } from "./table.js";

/** @import { Config, Lookup } from "../dist/index.js" */
/** @import { Found } from "./records.js" */

const key = find("#key", HTMLInputElement);
const status = find("#status", HTMLElement);
const found = find("#found", HTMLElement);
const newer = find("#newer", HTMLElement);

const { config, cards } = await readConfig().catch((/** @type {unknown} */ error) => {
  tell(`Cannot read config.json: ${String(error)}`, true);
  throw error;
});
const reader = new Reader(config, send);
let latest = new AbortController();

find("#servers", HTMLElement).append(...cards.map((card) => card.element));
find("#form", HTMLFormElement).addEventListener("submit", () => void lookUp(key.value));
for (const card of cards) card.mode.addEventListener("change", () => void lookUp(key.value, card.mode));
void offerExamples();
// early.js has kept any key that was submitted while the page loaded.
void lookUp(key.dataset.submitted ?? "");

/** @returns {Promise<{ config: Config, cards: Card[] }>} */
async function readConfig() {
  /** @type {Config} */
  const config = await (await fetch("config.json")).json();
  return { config, cards: config.servers.map((address, number) => new Card(address, number)) };
}

/**
 * Sends a request through its server's card. A gate has none.
 * @param {string} url
 * @param {RequestInit} init
 * @returns {Promise<Response>}
 */
function send(url, init) {
  const card = cards.find((card) => url.startsWith(`${card.address}/`));
  return card ? card.fetch(url, init, reader.table) : fetch(url, init);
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
 * @param {string} asked If it is empty, the page only describes the table.
 * @param {Element} [anchor] The control that the visitor is using, which the result must not move.
 */
async function lookUp(asked, anchor) {
  latest.abort();
  latest = new AbortController();
  const { signal } = latest;
  keepInPlace(anchor, () => {
    tell(asked ? "Looking up…" : "Reaching the servers…", false);
    found.ariaBusy = "true";
    for (const card of cards) card.reset();
  });

  try {
    // A card needs the table's shape to draw a query, and the reader its t to send one.
    if (!reader.table) showTable(await reader.lookup([], signal));
    const lookup = asked ? await reader.lookup([asked], signal) : undefined;
    keepInPlace(anchor, () => (lookup ? showLookup(asked, lookup) : showReady()));
  } catch (error) {
    if (signal.aborted) return;
    keepInPlace(anchor, () => showFailure(error));
  }
  found.ariaBusy = "false";
}

/** @param {Lookup<Found>} lookup */
function showTable(lookup) {
  find("#table", HTMLElement).textContent = describeTable(lookup);
  find("#privacy", HTMLElement).textContent = describePrivacy(lookup);
}

/**
 * @param {string} asked
 * @param {Lookup<Found>} lookup
 */
function showLookup(asked, lookup) {
  showTable(lookup);
  tell(describeOutcome(asked, lookup), false);
  newer.textContent = describeNewer(lookup);
  showRecords(lookup.records[0] ?? [], asked);
  showCost(lookup.stats, reader.indexBytes);
  reportFaults(cards, lookup.faults, "Answered");
}

function showReady() {
  clearResult();
  tell("", false);
  for (const card of cards) card.report(card.isPretending ? "Look a key up to see the effect" : "", false);
}

/** @param {unknown} error */
function showFailure(error) {
  clearResult();
  tell(explainFailure(error, cards, reader.tolerate), true);
}

function clearResult() {
  newer.textContent = "";
  showRecords([]);
  hideCost();
}

/**
 * @param {string} text
 * @param {boolean} isBad
 */
function tell(text, isBad) {
  status.textContent = text;
  status.classList.toggle("bad", isBad);
}
