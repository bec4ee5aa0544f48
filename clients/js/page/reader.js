import { Client } from "../dist/index.js";

/** @import { Config, Fetch, Lookup, Table } from "../dist/index.js" */
/** @import { Found } from "./records.js" */

/** The milliseconds that a visitor waits for a server, unless the config has a `timeout`. */
const TIMEOUT = 4000;

/**
 * The page's client. Unless the config says how many faults to tolerate, it keeps a server to spare, so that a liar
 * can be named. It gives that server up if the table could then be read at a higher t.
 */
export class Reader {
  /** @type {Table | undefined} Known once the servers have been reached. */
  table;
  /** The bytes of side files that the client has fetched. */
  indexBytes = 0;
  /** The servers that a lookup can do without. */
  tolerate;
  #config;
  #fetch;
  #client;

  /**
   * @param {Config} config
   * @param {Fetch} fetch
   */
  constructor(config, fetch) {
    this.tolerate = config.tolerate ?? (config.servers.length > 3 ? 1 : 0);
    this.#config = config;
    this.#fetch = fetch;
    this.#client = this.#newClient();
  }

  /**
   * Looks `keys` up. Call it with none first: that sends no query, and settles the t of the lookups to come.
   * @param {string[]} keys
   * @param {AbortSignal} signal
   * @returns {Promise<Lookup<Found>>}
   */
  async lookup(keys, signal) {
    const lookup = await this.#client.lookup(keys, { signal });
    signal.throwIfAborted();
    const hasChosenSpare = this.#config.tolerate === undefined && this.tolerate > 0;
    if (hasChosenSpare && lookup.unmetCollude !== undefined) {
      this.tolerate = 0;
      this.#client = this.#newClient();
      if (keys.length === 0) return this.lookup(keys, signal);
    }
    this.table = lookup.table;
    this.indexBytes += lookup.stats.sideBytes;
    return lookup;
  }

  /** @returns {Client<Found>} */
  #newClient() {
    return new Client({
      timeout: TIMEOUT,
      ...this.#config,
      tolerate: this.tolerate,
      parseJson: String,
      parseRow: (cells) => cells,
      fetch: this.#fetch,
    });
  }
}
