// The client's faults and errors, in terms of the page's cards and not of addresses.

import { PirxError } from "../dist/index.js";

/** @import { Fault } from "../dist/index.js" */
/** @import { Card } from "./card.js" */

/**
 * Says on each card how its server did, and gives the cards of those that failed.
 * @param {Card[]} cards
 * @param {Fault[]} faults
 * @param {string} answered What to say of a server that was asked, and is not blamed.
 * @returns {Card[]}
 */
export function reportFaults(cards, faults, answered) {
  const failed = [];
  for (const card of cards) {
    const fault = faults.find((fault) => fault.server === card.address);
    if (fault) {
      card.report(`Left out: it ${fault.unreachable ? "cannot be reached" : fault.problem}`, true);
      failed.push(card);
    } else {
      card.report(card.wasAsked ? answered : "Not asked", false);
    }
  }
  return failed;
}

/**
 * Marks the cards that `error` blames, and gives what went wrong and what to do.
 * @param {unknown} error
 * @param {Card[]} cards
 * @param {number} tolerate The servers that a lookup can do without.
 * @returns {string}
 */
export function explainFailure(error, cards, tolerate) {
  if (!(error instanceof PirxError)) return `No answer: ${String(error)}`;
  const isLie = error.kind === "damaged" && cards.some((card) => card.wasAsked);
  const failed = reportFaults(cards, error.faults, isLie ? "Answered, perhaps wrongly" : "Answered");
  if (!isLie && failed.length <= tolerate) return `No answer: ${withNames(error.message, cards)}`;

  const names = new Intl.ListFormat("en").format(failed.map((card) => card.name));
  const cause = isLie ? "the answers failed their check, so too many servers lied or failed" : `${names} failed`;
  const advice = cards.some((card) => card.isPretending)
    ? "Set a server back to “Leave it alone”."
    : "Look up again once the servers are working.";
  return `No answer: ${cause}. A lookup can do without ${tolerate || "none"} of the ${cards.length}. ${advice}`;
}

/**
 * `message`, with each server named as on its card.
 * @param {string} message
 * @param {Card[]} cards
 * @returns {string}
 */
function withNames(message, cards) {
  // One address may be the start of another.
  const longestFirst = cards.toSorted((a, b) => b.address.length - a.address.length);
  return longestFirst.reduce((text, card) => text.replaceAll(card.address, card.name), message);
}
