// The package as a user gets it: packed, and installed outside the checkout.

import { execFileSync, spawn } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { after } from "node:test";
import { fileURLToPath, pathToFileURL } from "node:url";

import { startServers } from "../scripts/site.js";

export const folder = mkdtempSync(join(tmpdir(), "pirx-"));
const running = [];
after(async () => {
  await Promise.all(running.map((servers) => servers.stop()));
  rmSync(folder, { recursive: true });
});

/** Writes a file in the temporary folder, and gives its path. */
export function write(name, content) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content);
  return path;
}

const npm = (cwd, ...line) => execFileSync("npm", ["--silent", ...line], { cwd, encoding: "utf8" }).trim();
const tarball = npm(fileURLToPath(new URL("..", import.meta.url)), "pack", "--pack-destination", folder);
write("package.json", '{"type": "module"}');
npm(folder, "install", "--offline", "--prefix", folder, `./${tarball}`);

export const dist = pathToFileURL(join(folder, "node_modules/pirx/dist/"));
export const { Client, PirxError } = await import(pathToFileURL(write("use.js", 'export * from "pirx";')));

/** Serves an input until the tests end, and gives the config. */
export async function serve(path, ...flags) {
  const servers = await startServers([path, ...flags]);
  running.push(servers);
  return servers.config;
}

/** Serves the share at `path` until the test `t` ends, and gives its URL. */
export async function serveShare(t, path) {
  const line = ["serve", path, "--listen", "127.0.0.1:0", "--backend", "cpu"];
  const child = spawn(process.env.PIRX ?? "pirx", line, { stdio: ["ignore", "pipe", "ignore"] });
  t.after(() => child.kill("SIGKILL"));
  for await (const printed of createInterface(child.stdout)) return printed.replace("listening on ", "");
  throw new Error(`${path} was not served`);
}

export const MARKUP = '<script>window.ran = 1</script><img src=x onerror="window.ran = 1">';
const rows = Array.from({ length: 3000 }, (_, i) => `k${i},${String(i).padStart(90, "0")}\n`);
export const table = write("t.csv", `key,__proto__\n${rows.join("")}é,"${MARKUP.replaceAll('"', '""')}"\né,again\n`);
