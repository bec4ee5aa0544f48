// The lookups of a client that keeps its connections. The core says which are merged, and when.

import { drive, type Outcome } from "./driver.js";
import { call } from "./errors.js";
import { nextTurn, type Transport } from "./transport.js";
import type { Session } from "./wasm/pirx.js";

export class Kept {
  readonly #waiting = new Map<number, (outcome: Promise<Outcome | undefined>) => void>();
  readonly #session: Session;
  readonly #transport: Transport;
  #last = 0;

  constructor(session: Session, transport: Transport) {
    this.#session = session;
    this.#transport = transport;
  }

  /** Looks `keys` up, perhaps merged with other lookups. Aborting `signal` ends only this caller's wait. */
  async get(keys: string[], signal?: AbortSignal): Promise<Outcome | undefined> {
    signal?.throwIfAborted();
    // The core takes a caller's number as 32 bits.
    this.#last = (this.#last + 1) >>> 0;
    const caller = this.#last;
    let leave = (): void => undefined;
    try {
      const outcome = await new Promise<Outcome | undefined>((resolve, reject) => {
        leave = (): void => {
          resolve(undefined);
        };
        signal?.addEventListener("abort", leave);
        this.#waiting.set(caller, (own) => void own.then(resolve, reject));
        call(() => {
          this.#session.join(caller, keys);
        });
        this.#begin();
      });
      signal?.throwIfAborted();
      return outcome;
    } finally {
      signal?.removeEventListener("abort", leave);
      this.#waiting.delete(caller);
    }
  }

  /** Begins every exchange that may begin. */
  #begin(): void {
    for (let machine; (machine = call(() => this.#session.nextExchange(this.#waiting))); ) {
      const callers = machine.callers();
      const outcomes = drive(machine, this.#transport, async () => {
        this.#begin();
        await nextTurn();
      });
      callers.forEach((caller, index) => this.#waiting.get(caller)?.(outcomes.then((all) => all[index])));
    }
  }
}
