// Runs a lookup of the WebAssembly core, which decides everything, on a transport and timers.

import { call, type Failure, PirxError, toError } from "./errors.js";
import type { Reply, Request, Transport } from "./transport.js";
import type { Lookup } from "./types.js";
import type { Lookup as Machine } from "./wasm/pirx.js";

/** A record, as the core gives it. */
export type Stored = { cells: [string, string][] } | { json: string } | { value: string | Uint8Array };

/** How one caller's lookup ended: with what it found, or with an error. */
export type Outcome = { found: Lookup<Stored> } | Failure;

export function unwrap(outcome: Outcome | undefined): Lookup<Stored> {
  if (outcome && "found" in outcome) return outcome.found;
  throw outcome ? toError(outcome) : new PirxError("io", "the lookup ended without a result");
}

/** An action without a request cancels the one of its number, and one without a number says that all replies are in. */
type Step =
  | { done: Outcome[] }
  | { actions: { id?: number; send?: Request }[]; alarm: number | undefined };

/** Hands the outcome of a request to the machine. */
type Delivery = (machine: Machine, id: number) => void;

/**
 * Runs `machine` to its end over `transport`, unless `signal` aborts, and returns each caller's outcome.
 * `beforeDecoding` is awaited once the replies are in, for whatever would let a server time the decoding.
 */
export async function drive(
  machine: Machine,
  transport: Transport,
  beforeDecoding: () => Promise<void>,
  signal?: AbortSignal,
): Promise<Outcome[]> {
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
        if (id === undefined) {
          await beforeDecoding();
          continue;
        }
        flight.get(id)?.abort();
        flight.delete(id);
        if (send === undefined) continue;
        const controller = new AbortController();
        flight.set(id, controller);
        void exchange(transport, send, controller).then((deliver) => {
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

async function exchange(transport: Transport, request: Request, controller: AbortController): Promise<Delivery> {
  let reply: Reply | undefined;
  try {
    reply = await transport.send(request, controller.signal);
    const { status, headers } = reply;
    const limit = status === 200 ? request.replyBytes : request.refusalBytes;
    const body = await readPast(reply, limit);
    if (body.length > limit) controller.abort();
    return (machine, id) => {
      machine.deliver(id, status, headers, body);
    };
  } catch (error) {
    const cause = error instanceof Error && error.cause instanceof Error ? error.cause : error;
    const message = cause instanceof Error ? cause.message : String(cause);
    return (machine, id) => {
      if (isAboutCertificate(cause)) machine.distrust(id, message);
      else machine.fail(id, reply !== undefined, message);
    };
  }
}

/** Whether Node refused the server's certificate, going by the code of its error. A browser does not tell. */
function isAboutCertificate(cause: unknown): boolean {
  const code = cause instanceof Error && "code" in cause ? cause.code : undefined;
  return typeof code === "string" && /CERT|^(UNABLE_TO_VERIFY_LEAF_SIGNATURE|INVALID_CA|INVALID_PURPOSE)$/.test(code);
}

/** The body, cut short as soon as it is past the limit. */
async function readPast(reply: Reply, limit: number): Promise<Uint8Array> {
  const chunks: Uint8Array[] = [];
  let length = 0;
  for (let chunk; length <= limit && (chunk = await reply.next()); length += chunk.length) {
    chunks.push(chunk);
  }
  const body = new Uint8Array(length);
  let at = 0;
  for (const chunk of chunks) {
    body.set(chunk, at);
    at += chunk.length;
  }
  return body;
}
