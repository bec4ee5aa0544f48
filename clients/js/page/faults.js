// The client's faults and errors, in terms of the page's cards and not of addresses and options.

import { PirxError } from "../dist/index.js";

/** @import { Card } from "./card.js" */

/**
 * Says on each card how its server did, and gives the cards of those that failed.
 * @param {Card[]} cards
 * @param {string[]} faults The client's sentences. Each that blames a server begins with its address.
 * @param {string} answered What to say of a server that was asked, and is not blamed.
 * @returns {Card[]}
 */
export function reportFaults(cards, faults, answered) {
  return cards.filter((card) => {
    const fault = faults.find((fault) => fault.startsWith(`${card.address} `))?.slice(card.address.length + 1);
    const problem = fault && withoutOptions(fault).replace(/^is unreachable.*/, "cannot be reached");
    card.report(problem ? `Left out: it ${problem}` : card.wasAsked ? answered : "Not asked", Boolean(problem));
    return problem;
  });
}

/**
 * Marks the cards that `error` blames, and gives what went wrong and what to do.
 * @param {unknown} error
 * @param {Card[]} cards
 * @param {number} tolerate The servers that a lookup can do without.
 * @returns {string}
 */
export function explainFailure(error, cards, tolerate) {
  const lines = (error instanceof Error ? error.message : String(error)).split("\n").map((line) => line.trim());
  const isLie = error instanceof PirxError && error.kind === "damaged" && cards.some((card) => card.wasAsked);
  const failed = reportFaults(cards, lines, isLie ? "Answered, perhaps wrongly" : "Answered");
  if (!isLie && failed.length <= tolerate) {
    const named = cards.reduce((text, card) => text.replaceAll(card.address, card.name), lines[0] ?? "");
    return `No answer: ${withoutOptions(named)}`;
  }
  const names = new Intl.ListFormat("en").format(failed.map((card) => card.name));
  const cause = isLie ? "the answers failed their check, so too many servers lied or failed" : `${names} failed`;
  const advice = cards.some((card) => card.mode.value !== "honest")
    ? "Set a server back to “Leave it alone”."
    : "Look up again once the servers are working.";
  return `No answer: ${cause}. A lookup can do without ${tolerate || "none"} of the ${cards.length}. ${advice}`;
}

/**
 * Drops a last clause that advises an option of the client, which the page's user cannot set.
 * @param {string} text
 * @returns {string}
 */
function withoutOptions(text) {
  return text.replace(/[:;][^:;`]* `(database|manifest|tolerate|queries|ca|tokens|timeout)\b[^`]*`[^:;]*$/, "");
}
