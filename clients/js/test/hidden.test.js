// A hidden table, with its servers and its gate.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";

import { Client, folder, write } from "./setup.js";

const pirx = process.env.PIRX ?? "pirx";
const TOKEN = "a-token-of-one-customer";
write("hidden.csv", "key,value\nFe,iron\nH,hydrogen\nH,deuterium\n");
write("tokens", `${TOKEN}\n`);
execFileSync(pirx, "publish hidden.csv --key key --out db --sign key --hide secret".split(" "), { cwd: folder, stdio: "pipe" });
const { publisher } = JSON.parse(readFileSync(join(folder, "db/client.json"), "utf8"));

/** Runs `pirx LINE` until the test `t` ends, and gives the URL that it listens on. */
async function start(t, line) {
  const child = spawn(pirx, [...line.split(" "), "--listen", "127.0.0.1:0"], { cwd: folder, stdio: ["ignore", "pipe", "ignore"] });
  t.after(() => child.kill("SIGKILL"));
  for await (const printed of createInterface(child.stdout)) return printed.replace("listening on ", "");
  throw new Error(`pirx ${line} did not start`);
}

test("a hidden table reads as any other, and fails without an honest gate", async (t) => {
  const servers = await Promise.all([0, 1].map((share) => start(t, `serve db/server-${share} --backend cpu`)));
  const gate = await start(t, "gate secret --tokens tokens --state counts");
  const options = { servers, publisher, gate, tokens: { [gate]: TOKEN } };

  const expected = [["hydrogen", "deuterium"].map((value) => ({ key: "H", value })), [], [{ key: "Fe", value: "iron" }]];
  for (const more of [{}, { keep_alive: true }, { fetch }]) {
    assert.deepEqual(await new Client({ ...options, ...more }).get(["H", "none", "Fe"]), expected);
  }

  await assert.rejects(new Client({ servers, publisher }).get(["Fe"]), /gate's address with `gate`/);
  await assert.rejects(new Client({ ...options, publisher: undefined }).get(["Fe"]), /key with `publisher`/);
  await assert.rejects(new Client({ ...options, tokens: {} }).get(["Fe"]), /the gate failed.*401/);

  const queried = [];
  const lying = async (url, init) => {
    if (!url.startsWith(`${gate}/`)) {
      if (init.method === "POST") queried.push(url);
      return fetch(url, init);
    }
    const body = new Uint8Array(await (await fetch(url, init)).arrayBuffer());
    body[40] ^= 1;
    return new Response(body);
  };
  await assert.rejects(new Client({ ...options, fetch: lying }).get(["Fe"]), /its proof does not hold/);
  assert.deepEqual(queried, []);
});
