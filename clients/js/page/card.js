import { drawBits, randomBits } from "./bits.js";
import { find, size } from "./dom.js";

/** @import { Table } from "../dist/index.js" */

/** One server on the page: what it was sent, how it did, and the fault that the visitor gives it. */
export class Card {
  /** @type {Map<string, number>} The length of the request to each URL, so that a retry counts once. */
  #sent = new Map();

  /**
   * @param {string} address
   * @param {number} number
   */
  constructor(address, number) {
    const content = document.importNode(find("#server", HTMLTemplateElement).content, true);
    this.name = `Server ${number}`;
    this.address = new URL(address).href.replace(/\/*$/, "");
    this.element = find("li", HTMLElement, content);
    this.mode = find("select", HTMLSelectElement, content);
    this.canvas = find("canvas", HTMLCanvasElement, content);
    this.seen = find(".seen", HTMLElement, content);
    this.state = find(".state", HTMLElement, content);
    find("h3", HTMLElement, content).textContent = this.name;
    find(".address", HTMLElement, content).textContent = new URL(address).host;
    this.mode.ariaLabel = `A fault for server ${number}`;
  }

  get wasAsked() {
    return this.#sent.size > 0;
  }

  /** Whether the visitor has given this server a fault. */
  get isPretending() {
    return this.mode.value !== "honest";
  }

  reset() {
    this.#sent.clear();
    this.seen.textContent = "No query";
    this.canvas.getContext("2d")?.reset();
    this.report("", false);
  }

  /**
   * @param {string} state
   * @param {boolean} isBad
   */
  report(state, isBad) {
    this.state.textContent = state;
    this.element.classList.toggle("bad", isBad);
  }

  /**
   * Sends a request to this server, and shows it if it is a query.
   * @param {string} url
   * @param {RequestInit} init
   * @param {Table | undefined} table
   * @returns {Promise<Response>}
   */
  async fetch(url, init, table) {
    if (this.mode.value === "down") throw new Error("switched off");
    if (!(init.body instanceof Uint8Array)) return fetch(url, init);
    this.#show(url, init.body, table);
    const response = await fetch(url, init);
    if (this.mode.value !== "lying") return response;
    const answers = new Uint8Array(await response.arrayBuffer());
    crypto.getRandomValues(answers.subarray(0, 8));
    return new Response(answers, response);
  }

  /**
   * @param {string} url
   * @param {Uint8Array} query
   * @param {Table | undefined} table
   */
  #show(url, query, table) {
    this.#sent.set(url, query.length);
    this.seen.textContent = `A query of ${size([...this.#sent.values()].reduce((sum, bytes) => sum + bytes))}`;
    const parameters = new URL(url).searchParams;
    // `table` gives the shape of part 0 alone.
    if (table && (parameters.get("parts") ?? "0").startsWith("0")) drawBits(this.canvas, query, randomBits(parameters, table));
  }
}
