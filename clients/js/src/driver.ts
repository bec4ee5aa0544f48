// Runs the core, which decides everything, on `fetch` and timers.

import { call } from "./errors.js";
import type { Fetch, Lookup } from "./types.js";
import type { Lookup as Machine } from "./wasm/pirx.js";

/** A record, as the core gives it. */
export type Stored = { cells: [string, string][] } | { json: string } | { value: string | Uint8Array };

interface Request {
  url: string;
  token: string | undefined;
  body: Uint8Array<ArrayBuffer> | undefined;
  /** The most to read of a success, and of anything else. */
  replyBytes: number;
  refusalBytes: number;
}

/** An action without a request cancels the one of its number. */
type Step =
  | { done: Lookup<Stored> }
  | { actions: { id: number; send?: Request }[]; alarm: number | undefined };

/** Hands the outcome of a request to the machine. */
type Delivery = (machine: Machine, id: number) => void;

export async function drive(machine: Machine, fetch: Fetch, signal?: AbortSignal): Promise<Lookup<Stored>> {
  // The calendar is read once, so that setting it moves no deadline.
  const origin = Date.now() - performance.now();
  const flight = new Map<number, AbortController>();
  let wake = (): void => undefined;
  const interrupt = (): void => {
    wake();
  };
  signal?.addEventListener("abort", interrupt);
  try {
    for (;;) {
      signal?.throwIfAborted();
      const now = origin + performance.now();
      const step = call(() => machine.advance(now) as Step);
      if ("done" in step) return step.done;
      for (const { id, send } of step.actions) {
        flight.get(id)?.abort();
        flight.delete(id);
        if (send === undefined) continue;
        const controller = new AbortController();
        flight.set(id, controller);
        void exchange(fetch, send, controller.signal).then((deliver) => {
          if (!flight.delete(id)) return;
          deliver(machine, id);
          wake();
        });
      }
      // The core only wants the time again, which is not worth a timer's least delay.
      if (step.alarm !== undefined && step.alarm <= now + 0.001) continue;
      let timer: ReturnType<typeof setTimeout> | undefined;
      await new Promise<void>((resolve) => {
        wake = resolve;
        if (signal?.aborted) resolve();
        if (step.alarm !== undefined) timer = setTimeout(resolve, step.alarm - origin - performance.now());
      });
      clearTimeout(timer);
    }
  } finally {
    signal?.removeEventListener("abort", interrupt);
    for (const controller of flight.values()) controller.abort();
    flight.clear();
    call(() => {
      machine.free();
    });
  }
}

async function exchange(fetch: Fetch, request: Request, signal: AbortSignal): Promise<Delivery> {
  let response: Response | undefined;
  try {
    response = await fetch(request.url, {
      method: request.body ? "POST" : "GET",
      body: request.body ?? null,
      // A media type would cost a preflight, and servers need none.
      headers: request.token === undefined ? {} : { authorization: `Bearer ${request.token}` },
      credentials: "omit",
      referrerPolicy: "no-referrer",
      redirect: "manual",
      cache: "no-store",
      signal,
    });
    // A browser hides a redirect's status.
    const status = response.type === "opaqueredirect" ? 302 : response.status;
    const body = await readPast(response, status === 200 ? request.replyBytes : request.refusalBytes);
    const headers = [...response.headers].flat();
    return (machine, id) => {
      machine.deliver(id, status, headers, body);
    };
  } catch (error) {
    const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
    return (machine, id) => {
      machine.fail(id, response !== undefined, cause instanceof Error ? cause.message : String(cause));
    };
  }
}

/** The body, cut short as soon as it is past the limit. */
async function readPast(response: Response, limit: number): Promise<Uint8Array> {
  const reader = response.body?.getReader();
  const chunks: Uint8Array[] = [];
  let length = 0;
  for (let chunk; length <= limit && (chunk = (await reader?.read())?.value); length += chunk.length) {
    chunks.push(chunk);
  }
  if (length > limit) await reader?.cancel();
  const body = new Uint8Array(length);
  let at = 0;
  for (const chunk of chunks) {
    body.set(chunk, at);
    at += chunk.length;
  }
  return body;
}
