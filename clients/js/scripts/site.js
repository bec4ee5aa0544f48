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
 * @returns {Promise<{ config: Config, examples: string[], stop: () => Promise<unknown> }>}
 */
export async function startServers(flags) {
  const manifest = fileURLToPath(new URL("../../../Cargo.toml", import.meta.url));
  const cargo = ["run", "--release", "--manifest-path", manifest, "--bin", "pirx", "--"];
  const line = [...(process.env.PIRX ? [] : cargo), "demo", "--serve", "--examples", ...flags];
  // Under `npm run`, a relative path is still the user's.
  const options = { cwd: process.env.INIT_CWD };
  const child = spawn(process.env.PIRX ?? "cargo", line, { ...options, stdio: ["ignore", "pipe", "inherit"] });
  const ended = once(child, "exit");
  process.once("exit", () => child.kill());
  const printed = [];
  for await (const json of createInterface(child.stdout)) {
    printed.push(JSON.parse(json));
    const [config, examples] = printed;
    if (examples) return { config, examples, stop: () => (child.kill(), ended) };
  }
  await ended;
  throw new Error("the servers did not start");
}

/**
 * Serves the page, the package in `dist`, the config, and the keys to try.
 * @param {{ config: Config, examples?: string[] }} servers
 * @param {URL} dist
 * @returns {Promise<{ url: string, stop: () => void }>}
 */
export async function startSite({ config, examples = [] }, dist = new URL("../dist/", import.meta.url)) {
  const server = createServer(async (request, response) => {
    const [path = ""] = (request.url ?? "").split("?");
    const [, folder, name] = /^\/(page|dist)\/((?:wasm\/)?\w[\w.]*)?$/.exec(path) ?? [];
    if (name === "config.json") return response.end(JSON.stringify(config));
    if (name === "examples.json") return response.end(JSON.stringify(examples));
    const file = new URL(name ?? "index.html", folder === "dist" ? dist : new URL("../page/", import.meta.url));
    const [type, content] = [MEDIA_TYPES[extname(file.pathname)], await readFile(file).catch(() => undefined)];
    if (path === "/" || path === "/page") return response.writeHead(302, { location: "/page/" }).end();
    if (!folder || !type || !content) return response.writeHead(404, { "content-type": "text/plain" }).end("Not found. The page is at /page/");
    return response.writeHead(200, { "content-type": type }).end(content);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());
  return { url: `http://127.0.0.1:${port}/page/`, stop: () => server.close().closeAllConnections() };
}
