import { Client } from "../dist/index.js";
import { Card } from "./card.js";
import { find, make, size } from "./dom.js";

/** @import { Config, Lookup, Row, Stats } from "../dist/index.js" */
/** @typedef {Row | string | Uint8Array} Found */

/** The link that the time to download the table is calculated for. */
const MEGABITS = 50;
const SHOWN_BYTES = 4096;

const key = find("#key", HTMLInputElement);
const status = find("#status", HTMLElement);
const records = find("#records", HTMLElement);
const cost = find("#cost", HTMLElement);

try {
  /** @type {Config} */
  const config = await (await fetch("config.json")).json();
  const cards = config.servers.map((address, number) => new Card(address, number));
  find("#servers", HTMLElement).append(...cards.map((card) => card.element));
  /** @type {Client<Found>} */
  const client = new Client({
    ...config,
    // With a server to spare, a liar can be named.
    tolerate: config.tolerate ?? (cards.length > 3 ? 1 : 0),
    parseJson: String,
    fetch: (url, init) => cards.find((card) => url.startsWith(`${card.address}/`))?.fetch(url, init) ?? fetch(url, init),
  });
  let latest = new AbortController();
  find("#form", HTMLFormElement).addEventListener("submit", (event) => {
    event.preventDefault();
    latest.abort();
    latest = new AbortController();
    void lookUp(client, cards, latest.signal);
  });
  find("#submit", HTMLButtonElement).disabled = false;
} catch (error) {
  tell(`Cannot read config.json: ${String(error)}`, true);
}

/**
 * @param {Client<Found>} client
 * @param {Card[]} cards
 * @param {AbortSignal} signal
 */
async function lookUp(client, cards, signal) {
  tell("Looking up…", false);
  records.replaceChildren();
  cost.hidden = true;
  for (const card of cards) card.reset();
  try {
    show(await client.lookup([key.value], { signal }), cards);
  } catch (error) {
    if (!signal.aborted) tell(`No answer can be trusted: ${error instanceof Error ? error.message : String(error)}`, true);
  }
}

/**
 * @param {Lookup<Found>} lookup
 * @param {Card[]} cards
 */
function show({ records: [found = []], malformed, database, version, faults, stats }, cards) {
  const count = ["No record", "One record"][found.length] ?? `${found.length} records`;
  tell(`${count} in ${database}, version ${version}${found.length ? ":" : ". No server can tell that."}`, false);
  if (malformed.length) tell(`That is no name or address that ${database} could hold. No server can tell that.`, true);
  for (const record of found) records.append(describe(record));
  for (const card of cards) {
    const fault = faults.find(({ server }) => server === card.address)?.message.slice(card.address.length);
    card.report(fault ? `Left out: it${fault}` : card.bytes ? "Answered" : "Not needed", fault !== undefined);
  }
  showCost(stats);
}

/**
 * @param {Found} record
 * @returns {HTMLElement}
 */
function describe(record) {
  if (typeof record === "string") return make("pre", record);
  if (record instanceof Uint8Array) {
    return make("pre", `${size(record.length)}\n`, new TextDecoder().decode(record.subarray(0, SHOWN_BYTES)));
  }
  return make("dl", ...Object.entries(record).flatMap(([name, value]) => [make("dt", name), make("dd", value)]));
}

/** @param {Stats} stats */
function showCost({ bytesUp, bytesDown, sideBytes, tableBytes, milliseconds }) {
  const moved = bytesUp + bytesDown + sideBytes;
  const download = Math.ceil((8 * tableBytes) / MEGABITS / 1000).toLocaleString("en");
  find("#moved", HTMLMeterElement).value = moved / Math.max(moved, tableBytes);
  find("#whole", HTMLMeterElement).value = tableBytes / Math.max(moved, tableBytes);
  find("#moved-text", HTMLElement).textContent = `${size(moved)}, ${milliseconds.toFixed(0)} ms`;
  find("#whole-text", HTMLElement).textContent = `${size(tableBytes)}, ${download} ms at ${MEGABITS} Mbit/s`;
  cost.hidden = false;
}

/**
 * @param {string} text
 * @param {boolean} isBad
 */
function tell(text, isBad) {
  status.textContent = text;
  status.classList.toggle("bad", isBad);
}
