import { PirxError } from "./errors.js";
import init from "./wasm/pirx.js";

let loading: Promise<unknown> | undefined;

/** Loads the WebAssembly once. A top-level `await` would make a worker miss its first messages. */
export async function load(): Promise<void> {
  try {
    await (loading ??= read().then((module_or_path) => init({ module_or_path })));
  } catch (cause) {
    loading = undefined;
    throw new PirxError("io", `cannot load the WebAssembly: ${String(cause)}`, { cause });
  }
}

async function read(): Promise<BufferSource | URL> {
  // Bundlers know this form, and copy the file.
  const url = new URL("./wasm/pirx_bg.wasm", import.meta.url);
  if (url.protocol !== "file:") return url;
  // Named indirectly, so that they leave it alone.
  const name = "node:fs/promises";
  const files = (await import(/* @vite-ignore */ /* webpackIgnore: true */ name)) as {
    readFile(path: URL): Promise<BufferSource>;
  };
  return files.readFile(url);
}
