import { drive, type Outcome, type Stored, unwrap } from "./driver.js";
import { call, PirxError } from "./errors.js";
import { Kept } from "./kept.js";
import { load } from "./load.js";
import { AuthorityFile, overFetch, overNode, type Transport } from "./transport.js";
import type { GetOptions, Lookup, Options } from "./types.js";
import { Session } from "./wasm/pirx.js";

export { type ErrorKind, PirxError } from "./errors.js";
export type { Config, Fault, Fetch, GetOptions, Lookup, Options, Queries, Row, Stats, Table, Wasm } from "./types.js";

/**
 * Looks keys up so that no `collude` of the servers learn which.
 *
 * A client remembers the manifest, so each lookup after the first is one request to each server. Its
 * settings are checked by the first lookup, before anything is sent.
 */
export class Client<T = unknown> {
  readonly #settings: [config: string, options: string];
  readonly #connect: (idle?: number) => Transport;
  readonly #keepsAlive: boolean;
  readonly #parseJson: (text: string) => unknown;
  readonly #parseRow: NonNullable<Options["parseRow"]>;
  readonly #wasm: Options["wasm"];
  #hasWarned = false;
  #session: Session | undefined;
  #kept: Kept | undefined;

  constructor(options: Options) {
    if (!isObject(options) || Array.isArray(options)) {
      throw new PirxError("invalid", 'the options must be an object, such as { servers: ["https://…"] }');
    }
    const { manifest, scheme, queries, tokens, timeout, parseJson, parseRow, fetch, wasm, ...config } = options;
    const entries = Object.entries(tokens ?? {}).map(([server, token]) => [toAscii(server), token] as const);
    const servers = Array.isArray(config.servers) ? config.servers.map(toAscii) : config.servers;
    this.#settings = [
      toJson({ ...config, servers, gate: config.gate && toAscii(config.gate) }),
      toJson({ manifest, scheme, queries, timeout, tokens: Object.fromEntries(entries) }),
    ];
    const authority = config.ca ? new AuthorityFile(config.ca) : undefined;
    this.#connect = (idle) => {
      if (fetch) return overFetch(fetch);
      return overNode(authority, idle) ?? overFetch((url, init) => globalThis.fetch(url, init));
    };
    this.#keepsAlive = config.keep_alive === true;
    this.#parseJson = parseJson ?? JSON.parse;
    this.#parseRow = parseRow ?? Object.fromEntries;
    this.#wasm = wasm;
  }

  /**
   * Looks `keys` up, and returns the list of records for each, in order.
   *
   * Servers see how many keys there are, and nothing else of them. Do not ask again because of what
   * a lookup gave.
   */
  async get(keys: Iterable<string> & object, options?: GetOptions): Promise<T[][]> {
    return (await this.lookup(keys, options)).records;
  }

  /** Looks `keys` up as `get` does, and also returns the version, the faulty servers and the cost. */
  async lookup(keys: Iterable<string> & object, { signal }: GetOptions = {}): Promise<Lookup<T>> {
    const list = listKeys(keys);
    await load(this.#wasm);
    const found = unwrap(await this.#run(list, signal));
    // Without keys there was no query, and so nothing to hide.
    if (found.unmetCollude !== undefined && list.length > 0 && !this.#hasWarned) {
      this.#hasWarned = true;
      const own = String(found.unmetCollude);
      const used = String(found.stats.collude);
      console.warn(`pirx: the table is shaped for collude: ${own}, but these servers and options allow only ${used}`);
    }
    return { ...found, records: found.records.map((all) => all.map((one) => this.#value(one) as T)) };
  }

  async #run(keys: string[], signal?: AbortSignal): Promise<Outcome | undefined> {
    const session = (this.#session ??= call(() => new Session(...this.#settings)));
    if (this.#keepsAlive) return (this.#kept ??= new Kept(session, this.#connect(Session.keepIdle()))).get(keys, signal);
    const transport = this.#connect();
    try {
      return (await drive(call(() => session.start(keys)), transport, transport.hangUp, signal))[0];
    } finally {
      void transport.hangUp();
    }
  }

  #value(record: Stored): unknown {
    if ("cells" in record) return this.#parseRow(record.cells);
    return "json" in record ? this.#parseJson(record.json) : record.value;
  }
}

function isObject(value: unknown): value is object {
  return typeof value === "object" && value !== null;
}

/** JSON would turn a number that is not finite into null, and so into a default. */
function toJson(settings: object): string {
  return JSON.stringify(settings, (name, value: unknown) => {
    if (typeof value === "bigint" || (typeof value === "number" && !Number.isFinite(value))) {
      throw new PirxError("invalid", `${name} must be an ordinary number, and is ${String(value)}`);
    }
    return value;
  });
}

function listKeys(keys: unknown): string[] {
  if (!isObject(keys) || !(Symbol.iterator in keys) || keys instanceof String) {
    throw new PirxError("invalid", `the keys must be a list, such as ["Fe"], and not a single ${typeof keys}`);
  }
  return Array.from(keys as Iterable<unknown>, (key, index) => {
    if (typeof key !== "string") {
      throw new PirxError("invalid", `each key must be a string, and key ${String(index)} is of type ${typeof key}`);
    }
    // It would be looked up with a replacement character.
    if (/\p{Surrogate}/u.test(key)) {
      throw new PirxError("invalid", `key ${String(index)} holds half of a surrogate pair`);
    }
    return key;
  });
}

/** An address with its host in ASCII, which is all that the core reads. It judges the rest. */
function toAscii(address: string): string {
  try {
    return typeof address === "string" && /\P{ASCII}/u.test(address) ? new URL(address).href : address;
  } catch {
    return address;
  }
}
