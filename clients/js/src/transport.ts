// The two ways to reach servers: `fetch`, and in Node sockets that the package can close.

import { PirxError } from "./errors.js";
import type { Fetch } from "./types.js";

export interface Request {
  url: string;
  token: string | undefined;
  body: Uint8Array<ArrayBuffer> | undefined;
  /** The most bytes to read of a successful reply. `refusalBytes` is the most of any other. */
  replyBytes: number;
  refusalBytes: number;
}

/** A reply whose body is still to come. `headers` holds each name and then its value. */
export interface Reply {
  status: number;
  headers: string[];
  next: () => Promise<Uint8Array | undefined>;
}

export interface Transport {
  /** Sends `request`. Aborting `signal` gives it up, with whatever is unread of its reply. */
  send: (request: Request, signal: AbortSignal) => Promise<Reply>;
  /** Closes every connection that this transport can close. */
  hangUp: () => Promise<void>;
}

/** A media type would cost a preflight, and servers need none. */
function headersOf({ token }: Request): Record<string, string> {
  return token === undefined ? {} : { authorization: `Bearer ${token}` };
}

export function overFetch(fetch: Fetch): Transport {
  const send: Transport["send"] = async (request, signal) => {
    const response = await fetch(request.url, {
      method: request.body ? "POST" : "GET",
      body: request.body ?? null,
      headers: headersOf(request),
      credentials: "omit",
      referrerPolicy: "no-referrer",
      redirect: "manual",
      cache: "no-store",
      signal,
    });
    // A browser hides a redirect's status.
    const status = response.type === "opaqueredirect" ? 302 : response.status;
    const reader = response.body?.getReader();
    return { status, headers: [...response.headers].flat(), next: async () => (await reader?.read())?.value };
  };
  return { send, hangUp: () => Promise.resolve() };
}

/** Waits for the event loop's next turn, in which sockets are written and closed. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve));
}

/** What is used of Node's own modules. */
interface Builtin {
  readFileSync(path: string, encoding: string): string;
  rootCertificates: string[];
  getCACertificates?: () => string[];
  Agent: new (options: object) => { destroy(): void };
  request(
    url: string,
    options: object,
    onReply: (reply: AsyncIterable<Uint8Array, undefined> & { statusCode: number; headers: Record<string, unknown> }) => void,
  ): { on(event: "error", listener: (error: Error) => void): { end(body?: Uint8Array): void } };
}

/**
 * A transport over Node's own sockets, or `undefined` outside Node.
 *
 * Node's `fetch` keeps connections until the process ends, and reconnects after an abort once the
 * thread is free. Either would tell a server how long decoding took.
 * `ca` is a file of further authorities, and a connection closes after `idle` milliseconds without use.
 */
export function overNode(ca?: AuthorityFile, idle?: number): Transport | undefined {
  // Not imported, so that bundlers leave it alone.
  const { process } = globalThis as { process?: { getBuiltinModule?: (name: string) => Builtin } };
  const [fs, tls] = ["node:fs", "node:tls"].map((name) => (ca ? process?.getBuiltinModule?.(name) : undefined));
  const trust = ca && fs && tls ? { ca: [...(tls.getCACertificates?.() ?? tls.rootCertificates), ca.read(fs)] } : {};
  const [plain, secure] = ["node:http", "node:https"].map((name) => {
    const http = process?.getBuiltinModule?.(name);
    return http && { http, agent: new http.Agent({ keepAlive: true, timeout: idle, ...trust }) };
  });
  if (!plain || !secure) return undefined;
  const send: Transport["send"] = (request, signal) =>
    new Promise((resolve, reject) => {
      const { http, agent } = request.url.startsWith("https:") ? secure : plain;
      const options = { agent, signal, method: request.body ? "POST" : "GET", headers: headersOf(request) };
      const sent = http.request(request.url, options, (reply) => {
        const chunks = reply[Symbol.asyncIterator]();
        const headers = Object.entries(reply.headers).flat().map(String);
        resolve({ status: reply.statusCode, headers, next: async () => (await chunks.next()).value });
      });
      sent.on("error", reject).end(request.body);
    });
  const hangUp = async (): Promise<void> => {
    plain.agent.destroy();
    secure.agent.destroy();
    await nextTurn();
  };
  return { send, hangUp };
}

/** A PEM file of certificate authorities. The first lookup reads it, and later ones use that text. */
export class AuthorityFile {
  readonly #path: string;
  #text: string | undefined;

  constructor(path: string) {
    this.#path = path;
  }

  read(fs: Pick<Builtin, "readFileSync">): string {
    try {
      this.#text ??= fs.readFileSync(this.#path, "latin1");
      return this.#text;
    } catch (cause) {
      throw new PirxError("io", `cannot read the certificate authority ${this.#path}: ${String(cause)}`, { cause });
    }
  }
}
