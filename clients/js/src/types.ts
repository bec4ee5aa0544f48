/** What every pirx client reads from a config file. */
export interface Config {
  /** An address for each share, in any order. */
  servers: readonly string[];
  /** The database, where the servers hold several. */
  database?: string;
  /** Accept only versions that this public key, or any in this list, has signed, and that have not expired. */
  publisher?: string | readonly string[];
  /** The address of the publisher's gate, if the table is hidden. It needs `publisher`, and a token in `tokens`. */
  gate?: string;
  /** The most servers that may collude and learn nothing. The default is what the table is shaped for. */
  collude?: number;
  /** The most servers that may be dead, slow or wrong without failing a lookup. The default is 0. */
  tolerate?: number;
  /** For a busy service: keep connections, merge lookups that overlap, and remember for a while which servers are down or slow. */
  keep_alive?: boolean;
  /** In Node, the path of a PEM file of further certificate authorities. A browser and the option `fetch` have their own. */
  ca?: string;
}

export interface Options extends Config {
  /** The text of a `manifest.json`: use that version or fail. */
  manifest?: string;
  /** A scheme that `pirx plan` lists. The default is the cheapest. */
  scheme?: string;
  queries?: "auto" | Queries;
  /** A bearer token for each server's or gate's address that needs one. */
  tokens?: Readonly<Record<string, string>>;
  /** The milliseconds for each request, retries included. The default is 30,000. */
  timeout?: number;
  /** Makes a JSON record's value. `JSON.parse` rounds long numbers, and `String` keeps the text. */
  parseJson?: (text: string) => unknown;
  /** Makes a row's value from its cells, which come in the table's order. The default, an object, lists names such as `2024` first. */
  parseRow?: (cells: [name: string, value: string][]) => unknown;
  /** Sends each request. It sees the queries to all servers, so it could learn the keys. */
  fetch?: Fetch;
  /** The file `pirx/pirx.wasm`, in place of the copy in this package. The first client's counts for all. */
  wasm?: Wasm | Promise<Wasm>;
}

export type Wasm = WebAssembly.Module | BufferSource | Response | URL | string;

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

export type Queries = "dense" | "point" | "buckets" | "grid";

export interface GetOptions {
  /** Ends the lookup, which then throws the signal's reason. */
  signal?: AbortSignal;
}

/** A table's row: the value of each column. */
export type Row = Record<string, string>;

/** What a lookup found. `T` is a `Row`, a line's string, a file's `Uint8Array`, or a JSON value. */
export interface Lookup<T> {
  /** For each key in the order asked, its records. An absent key has none. Of rules, the narrowest is first. */
  records: T[][];
  /** In a table of domains or networks, the positions of the keys that are no one name or address, and so are not known to be absent. They have no records. */
  malformed: number[];
  database: string;
  /** The one version that all the records are from. */
  version: string;
  table: Table;
  /** A newer version that too few of the servers hold. A key may have changed in it. */
  newer: string | undefined;
  /** The `collude` that the table is shaped for, if none was set and the servers or options allowed less. */
  unmetCollude: number | undefined;
  /** The servers that failed or lied, and were tolerated. */
  faults: Fault[];
  stats: Stats;
}

/** What went wrong with one server. Its text may quote the server. */
export interface Fault {
  /** The server's address. */
  server: string;
  /** A sentence of the address, the problem and any advice. */
  message: string;
  /** What the server did, such as `sent wrong answers`. */
  problem: string;
  /** Whether the request failed before any reply began. A browser does not tell why. */
  unreachable: boolean;
}

/** What the manifest says of a table. A lookup of no keys gives this, and sends no query. */
export interface Table {
  /** The number of records. A hidden table tells only the number of its keys. */
  records: number;
  format: "csv" | "jsonl" | "lines" | "files" | "raw";
  /** The column or JSON member that holds the key. */
  key: string | undefined;
  match: "exact" | "domain" | "network" | "prefix";
  ignoreCase: boolean;
  /** The codewords in its first part, and the shards that those are divided among. They set a query's length. */
  words: number;
  shards: number;
}

export interface Stats {
  scheme: string;
  /** The most servers that could have colluded and learned nothing of the keys. */
  collude: number;
  queries: Queries;
  /** The bytes of request bodies, over all servers and any gate. `bytesDown` is those of the replies. */
  bytesUp: number;
  bytesDown: number;
  /** The bytes of side files that the lookup had to fetch, which the client then keeps. */
  sideBytes: number;
  /** The bytes that downloading every block would move. */
  tableBytes: number;
  milliseconds: number;
}
