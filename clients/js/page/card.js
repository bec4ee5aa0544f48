import { find, size } from "./dom.js";

/** One server on the page: what it was sent, how it did, and the fault that the visitor gives it. */
export class Card {
  /**
   * @param {string} address
   * @param {number} number
   */
  constructor(address, number) {
    const content = document.importNode(find("#server", HTMLTemplateElement).content, true);
    this.address = new URL(address).href.replace(/\/*$/, "");
    this.element = find("li", HTMLElement, content);
    this.mode = find("select", HTMLSelectElement, content);
    this.canvas = find("canvas", HTMLCanvasElement, content);
    this.seen = find(".seen", HTMLElement, content);
    this.state = find(".state", HTMLElement, content);
    this.bytes = 0;
    find("h3", HTMLElement, content).textContent = `Server ${number}`;
    this.mode.ariaLabel = `A fault for server ${number}`;
  }

  reset() {
    this.bytes = 0;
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
   * @param {string} url
   * @param {RequestInit} init
   * @returns {Promise<Response>}
   */
  async fetch(url, init) {
    const reply = this.mode.value === "down" ? Promise.reject(new Error("switched off")) : fetch(url, init);
    const response = await reply.catch((/** @type {unknown} */ error) => {
      this.report("Down", true);
      throw error;
    });
    if (!(init.body instanceof Uint8Array)) return response;
    this.#draw(init.body);
    if (this.mode.value !== "lying") return response;
    const answers = new Uint8Array(await response.arrayBuffer());
    crypto.getRandomValues(answers.subarray(0, 8));
    return new Response(answers, response);
  }

  /** @param {Uint8Array} query */
  #draw(query) {
    const [context, { width, height }] = [this.canvas.getContext("2d"), this.canvas];
    this.bytes += query.length;
    this.seen.textContent = `A query of ${size(this.bytes)}`;
    if (!context) return;
    context.reset();
    for (let bit = 0; bit < Math.min(width * height, 8 * query.length); bit++) {
      context.fillStyle = ((query[bit >> 3] ?? 0) >> bit % 8) & 1 ? getComputedStyle(this.canvas).color : "Canvas";
      context.fillRect(bit % width, Math.floor(bit / width), 1, 1);
    }
  }
}
