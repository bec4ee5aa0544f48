// `pirx demo --serve`, and a web server on loopback for the page.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import { extname } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

/** @import { Config } from "../src/types.js" */

/** @type {Record<string, string>} */
const MEDIA_TYPES = {
  ".css": "text/css",
  ".html": "text/html; charset=utf-8",
  ".js": "text/javascript",
  ".wasm": "application/wasm",
};

/**
 * Starts the servers, by the command in `PIRX` or else from this clone.
 * @param {string[]} flags For `pirx demo`.
 * @returns {Promise<{ config: Config, stop: () => Promise<unknown> }>}
 */
export async function startServers(flags) {
  const manifest = fileURLToPath(new URL("../../../Cargo.toml", import.meta.url));
  const cargo = ["run", "--release", "--manifest-path", manifest, "--bin", "pirx", "--"];
  const line = [...(process.env.PIRX ? [] : cargo), "demo", "--serve", ...flags];
  // Under `npm run`, a relative path is still the user's.
  const options = { cwd: process.env.INIT_CWD };
  const child = spawn(process.env.PIRX ?? "cargo", line, { ...options, stdio: ["ignore", "pipe", "inherit"] });
  const ended = once(child, "exit");
  process.once("exit", () => child.kill());
  for await (const config of createInterface(child.stdout)) {
    return { config: JSON.parse(config), stop: () => (child.kill(), ended) };
  }
  await ended;
  throw new Error("the servers did not start");
}

/**
 * Serves the page, the package in `dist`, and the config.
 * @param {Config} config
 * @param {URL} dist
 * @returns {Promise<{ url: string, stop: () => void }>}
 */
export async function startSite(config, dist = new URL("../dist/", import.meta.url)) {
  const server = createServer(async (request, response) => {
    const [, folder, name] = /^\/(page|dist)\/((?:wasm\/)?\w[\w.]*)?$/.exec(request.url ?? "") ?? [];
    if (name === "config.json") return response.end(JSON.stringify(config));
    const file = new URL(name ?? "index.html", folder === "dist" ? dist : new URL("../page/", import.meta.url));
    const [type, content] = [MEDIA_TYPES[extname(file.pathname)], await readFile(file).catch(() => undefined)];
    if (request.url === "/") return response.writeHead(302, { location: "/page/" }).end();
    if (!folder || !type || !content) return response.writeHead(404).end();
    return response.writeHead(200, { "content-type": type }).end(content);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  return { url: `http://127.0.0.1:${port}/page/`, stop: () => server.close().closeAllConnections() };
}
