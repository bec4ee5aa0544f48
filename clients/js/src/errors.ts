import type { Fault } from "./types.js";

/**
 * The kind of failure that a `PirxError` reports.
 *
 * - `invalid`: an argument or a setting is wrong.
 * - `unsupported`: this table's code or format cannot do what was asked.
 * - `damaged`: answers or a manifest fail authentication.
 * - `server`: a server is unreachable, refuses, or disagrees with the others.
 * - `io`: this platform failed, as when it has no memory or cannot load the WebAssembly.
 */
export type ErrorKind = "invalid" | "unsupported" | "damaged" | "server" | "io";

/** The error of every failure but an abort. Its message may quote a server, so show it as text. */
export class PirxError extends Error {
  override readonly name = "PirxError";
  readonly kind: ErrorKind;
  /** The servers that a lookup had found to fail or lie. Too many liars cannot be told from the others. */
  readonly faults: Fault[];

  constructor(kind: ErrorKind, message: string, options?: ErrorOptions & { faults?: Fault[] }) {
    super(message, options);
    this.kind = kind;
    this.faults = options?.faults ?? [];
  }
}

/** An error, as the core gives it. */
export type Failure = Pick<PirxError, "kind" | "message" | "faults">;

export function toError({ kind, message, faults }: Failure): PirxError {
  return new PirxError(kind, message, { faults });
}

/** Runs `core`, a call into the WebAssembly, and turns whatever it throws into a `PirxError`. */
export function call<T>(core: () => T): T {
  try {
    return core();
  } catch (thrown) {
    if (thrown instanceof Error) {
      throw new PirxError("io", `the WebAssembly failed: ${thrown.message}`, { cause: thrown });
    }
    throw toError(thrown as Failure);
  }
}
