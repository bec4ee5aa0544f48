import { PirxError } from "./errors.js";
import type { Options } from "./types.js";
import init from "./wasm/pirx.js";

let loading: Promise<unknown> | undefined;

/**
 * Loads the WebAssembly once, from `given` or else from the package's own copy.
 * A top-level `await` would make a worker miss its first messages.
 */
export async function load(given: Options["wasm"]): Promise<void> {
  try {
    await (loading ??= Promise.resolve(given ?? unpack()).then((module_or_path) => init({ module_or_path })));
  } catch (cause) {
    loading = undefined;
    throw new PirxError("io", `cannot load the WebAssembly: ${String(cause)}`, { cause });
  }
}

/** The package's own copy is a module, since that is the one kind of file that every bundler follows. */
async function unpack(): Promise<ArrayBuffer> {
  const { gzipped } = await import("./wasm/packed.js");
  const text = atob(gzipped);
  const bytes = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
}
