// Servers as they are deployed: a process for each share, over TLS. And one that lies.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync } from "node:fs";
import { createServer, request } from "node:https";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { buffer } from "node:stream/consumers";

import { folder, table } from "./setup.js";

const pirx = process.env.PIRX ?? "pirx";
const home = mkdtempSync(join(folder, "tls-"));
const run = (program, line, ...rest) => execFileSync(program, [...line.split(" "), ...rest], { cwd: home, stdio: "pipe" });

/** Runs pirx in the folder that has the servers' tables. */
export const runPirx = (line, ...rest) => run(pirx, line, ...rest);
export const urls = (servers) => servers.map(({ url }) => url);

runPirx("build --key key --layout compact --out db", table);
run("openssl", "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=pirx -addext subjectAltName=IP:127.0.0.1");
const [key, cert] = ["key.pem", "cert.pem"].map((name) => readFileSync(join(home, name)));

/** Serves the four shares in `built`, by default those of `table`, until the test `t` ends, and gives each server's URL and process. */
export function serveOverTls(t, built = "db") {
  const flags = "--listen 127.0.0.1:0 --backend cpu --cors * --tls-cert cert.pem --tls-key key.pem".split(" ");
  const start = async (share) => {
    const child = spawn(pirx, ["serve", `${built}/server-${share}`, ...flags], { cwd: home, stdio: ["ignore", "pipe", "ignore"] });
    t.after(() => child.kill("SIGKILL"));
    for await (const line of createInterface(child.stdout)) return { url: line.replace("listening on ", ""), child };
    throw new Error(`server ${share} did not start`);
  };
  return Promise.all([0, 1, 2, 3].map(start));
}

/** The URL of a server that is like the one at `url`, but flips a bit in its answers. */
export async function lieFor(t, url) {
  const liar = createServer({ key, cert }, async (asked, response) => {
    const [reply] = await once(request(url + asked.url, { method: asked.method, ca: cert }).end(await buffer(asked)), "response");
    const body = await buffer(reply);
    if (asked.method === "POST") body[0] ^= 1;
    response.writeHead(reply.statusCode, reply.headers).end(body);
  });
  await once(liar.listen(0, "127.0.0.1"), "listening");
  t.after(() => liar.close().closeAllConnections());
  return `https://127.0.0.1:${liar.address().port}`;
}
