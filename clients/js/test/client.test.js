import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { dirname } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";

import { Client, dist, folder, MARKUP, PirxError, serve, serveShare, table, write } from "./setup.js";

const config = await serve(table, "--key", "key");
const row = (key, value) => Object.fromEntries([["key", key], ["__proto__", value]]);
const rowOf = (i) => row(`k${i}`, String(i).padStart(90, "0"));

function fails(promise, kind, cause) {
  return assert.rejects(promise, (error) => {
    assert.ok(error instanceof PirxError, error.stack);
    assert.equal(error.kind, kind, error.message);
    assert.match(error.message, cause);
    return true;
  });
}

/** The config, with a server of the test's own in place of the first. */
async function withFirst(t, handle) {
  const server = createServer(handle);
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return { servers: [`http://127.0.0.1:${server.address().port}`, ...config.servers.slice(1)] };
}

test("every layout and kind of query gives each key its records", async () => {
  for (const servers of [config, await serve(table, "--key", "key", "--layout", "classic")]) {
    for (const options of [{ queries: "point" }, { queries: "dense" }, { queries: "buckets" }, { queries: "grid" }, { collude: 2 }, { tolerate: 1 }]) {
      const { records, stats } = await new Client({ ...servers, ...options }).lookup(new Set(["k7", "none", "e\u0301"]));
      assert.deepEqual(records, [[rowOf(7)], [], [row("é", MARKUP), row("é", "again")]]);
      assert.equal(stats.queries, options.queries ?? stats.queries);
    }
  }
});

test("lookups share a client, and after the first take one round trip", async () => {
  const sent = [];
  const client = new Client({ ...config, fetch: (url, init) => (sent.push(init.method), fetch(url, init)) });
  const numbers = Array.from({ length: 1000 }, (_, i) => 3 * i);
  assert.deepEqual(await client.get(numbers.map((i) => `k${i}`)), numbers.map((i) => [rowOf(i)]));
  sent.length = 0;
  assert.deepEqual(await Promise.all([1, 2].map((i) => client.get([`k${i}`]))), [[[rowOf(1)]], [[rowOf(2)]]]);
  assert.deepEqual(sent, Array(8).fill("POST"));
});

test("JSON, lines and files come as their own types, and JSON's text can be had", async () => {
  const text = '{"id": "a", "n": 12345678901234567890.50}';
  const json = await serve(write("t.jsonl", text));
  assert.deepEqual(await new Client(json).get(["a"]), [[JSON.parse(text)]]);
  assert.deepEqual(await new Client({ ...json, parseJson: String }).get(["a"]), [[text]]);
  assert.deepEqual(await new Client(await serve(write("t.txt", "one\ntwo\n"))).get(["two"]), [["two"]]);
  const bytes = new Uint8Array([0, 255, 7]);
  assert.deepEqual(await new Client(await serve(dirname(write("files/a", bytes)))).get(["a"]), [[bytes]]);
});

test("a table of domains matches hosts in any script, and reports a malformed key", async () => {
  const names = Array.from({ length: 5000 }, (_, i) => `host${i}.test\n`).join("");
  const servers = await serve(write("d.txt", `${names}xn--bcher-kva.test\nfaß.test\n`), "--match", "domain");
  const keys = ["https://WWW.BU\u0308CHER\u3002test/", "a.host7.test.", "xn--fa-hia.test", "fass.test", "no name"];
  const { records, malformed, stats } = await new Client(servers).lookup(keys);
  assert.deepEqual([records, malformed], [[["xn--bcher-kva.test"], ["host7.test"], ["faß.test"], [], []], [4]]);
  assert.deepEqual(await new Client(servers).get(["http://me@b%C3%BCcher.test:8/", "ws://a$b.faß.test"]), [["xn--bcher-kva.test"], ["faß.test"]]);
  assert.ok(stats.sideBytes > 0);
});

test("a compressed table of fingerprints gives each record with its key", async () => {
  const packed = await serve(table, "--key", "key", "--compress", "--fingerprints");
  assert.deepEqual(await new Client(packed).get(["k7", "none", "é"]), [[rowOf(7)], [], [row("é", MARKUP), row("é", "again")]]);
});

test("golden stacks of format 4 give each key the records of its highest layer", async (t) => {
  const golden = new URL("../../../tests/golden/shares/", import.meta.url);
  const recorded = JSON.parse(readFileSync(new URL("recorded.json", golden)));
  for (const [name, shares] of [["stack", [0, 1]], ["stacked-rules", [0, 1, 2]]]) {
    const start = (share) => serveShare(t, fileURLToPath(new URL(`${name}/server-${share}`, golden)));
    const { version, records } = recorded.find((each) => each.folder === name);
    const found = await new Client({ servers: await Promise.all(shares.map(start)) }).lookup(Object.keys(records));
    assert.deepEqual([found.version, found.records], [version, Object.values(records)]);
  }
});

test("the vectors' manifests are read or refused, in every format", async () => {
  const { valid, invalid } = JSON.parse(readFileSync(new URL("../../../tests/vectors/manifests.json", import.meta.url)));
  const fetch = () => Promise.reject(new Error("no server"));
  const refusal = ({ manifest }) => new Client({ ...config, fetch, manifest: JSON.stringify(manifest) }).get([]).catch((error) => error.message);
  for (const each of valid) assert.doesNotMatch(await refusal(each), /manifest is unusable/, each.version);
  for (const each of invalid) assert.match(await refusal(each), /manifest is unusable/, each.why);
});

test("sizes past 32 bits hold in a table of four billion records", async () => {
  const { manifest, version } = JSON.parse(readFileSync(new URL("../../../tests/vectors/manifests.json", import.meta.url))).valid.at(-1);
  const [{ words, row_bytes }, many, sent] = [manifest.base, 2 ** 27, []];
  const limits = { body_bytes: many, queries: 9, stripes: 9, reply_bytes: many, fold: 1024 };
  const mock = async (url, { body }) => {
    const server = Number(new URL(url).port) - 1;
    const database = { name: manifest.name, version, versions: [version], server, field: "gf256", rows: words, row_bytes, shards: [], limits, queries: ["point"], manifest };
    if (!body) return Response.json({ databases: [database] });
    sent.push(body.length);
    return new Response(new Uint8Array(2 * row_bytes), { headers: { "pirx-version": version } });
  };
  await fails(new Client({ servers: ["http://localhost:1", "http://localhost:2"], fetch: mock }).get(["k"]), "damaged", /authentication/);
  // Two keys of 16 levels, each with its mark.
  assert.deepEqual(sent, [610, 610]);
});

test("bad keys and settings are refused before anything is sent", async () => {
  const get = async (options, keys = ["k1"]) => new Client({ ...config, fetch: assert.fail, ...options }).get(keys);
  await fails(get({}, "k1"), "invalid", /must be a list/);
  await fails(get({}, ["k1", 2]), "invalid", /key 1 is of type number/);
  await fails(get({}, ["\ud800"]), "invalid", /surrogate/);
  await fails(get({ servers: undefined }), "invalid", /servers/);
  await fails(get({ servers: config.servers[0] }), "invalid", /servers/);
  await fails(get({ colude: 2 }), "invalid", /colude/);
  await fails(get({ collude: "2" }), "invalid", /collude/);
  await fails(get({ collude: NaN }), "invalid", /collude/);
  await fails(get({ timeout: -1 }), "invalid", /timeout/);
  await fails(get({ publisher: "abc" }), "invalid", /public key/);
  await fails(get({ servers: ["http://a.invalid", "http://b.invalid"] }), "invalid", /not encrypted/);
  await fails(get({ servers: ["https://bücher.invalid", "https://xn--bcher-kva.invalid"] }), "invalid", /given twice/);
  assert.throws(() => new Client(config.servers), { kind: "invalid" });
});

test("errors say their kind", async () => {
  const lie = async (url, init) => {
    const response = await fetch(url, init);
    if (!init.body || !url.startsWith(config.servers[2])) return response;
    return new Response(new Uint8Array(await response.arrayBuffer()).map((byte) => byte ^ 1), response);
  };
  await fails(new Client({ ...config, fetch: lie }).get(["k1"]), "damaged", /authentication/);
  const { records, faults } = await new Client({ ...config, fetch: lie, tolerate: 1 }).lookup(["k1"]);
  assert.deepEqual([records, faults.map((fault) => fault.server)], [[[rowOf(1)]], [config.servers[2]]]);
  await fails(new Client({ ...config, collude: 3 }).get(["k1"]), "unsupported", /largest t is 2/);
  await fails(new Client({ ...config, database: "other" }).get(["k1"]), "server", /404/);
  const publisher = execFileSync(process.env.PIRX, ["keygen", "--out", `${folder}/key`], { encoding: "utf8" });
  await fails(new Client({ ...config, publisher }).get(["k1"]), "damaged", /not signed/);
  await fails(new Client({ ...config, publisher: [publisher, publisher] }).get(["k1"]), "damaged", /signed by .* or /);
});

test("a message names the option that would mend it, and none that this package lacks", async (t) => {
  const get = (options) => new Client({ ...config, ...options }).get(["k1"]);
  await fails(get({ ...(await withFirst(t, () => {})), timeout: 300 }), "server", /raise `timeout`$/);
  await fails(get({ queries: "point", collude: 2 }), "unsupported", /use `queries: "auto"`$/);
  await fails(get({ servers: ["http://a.invalid"], fetch: assert.fail }), "invalid", /use https:\/\/$/);
});

test("an error lists the servers that failed, each with its problem apart from any advice", async (t) => {
  const { servers } = await withFirst(t, () => {});
  const drop = (url, init) => (url.startsWith(`${servers[1]}/`) ? Promise.reject(new Error("cut off")) : fetch(url, init));
  const error = await new Client({ servers, fetch: drop, tolerate: 1, timeout: 2000 }).get(["k1"]).catch((error) => error);
  const faultOf = (server) => error.faults.find((fault) => fault.server === server);
  const message = `${servers[0]} gave no reply in 2s: on a slow link, raise \`timeout\``;
  assert.deepEqual(faultOf(servers[0]), { server: servers[0], message, problem: "gave no reply in 2s", unreachable: false });
  assert.deepEqual([faultOf(servers[1]).unreachable, error.faults.length], [true, 2]);
  await assert.rejects(new Client({ servers: [] }).get(["k1"]), { faults: [] });
});

test("a refused certificate is not tried again", async () => {
  let tries = 0;
  const cause = Object.assign(new Error("it has expired"), { code: "CERT_HAS_EXPIRED" });
  const refuse = () => ((tries += 1), Promise.reject(new TypeError("fetch failed", { cause })));
  await fails(new Client({ ...config, fetch: refuse }).get(["k1"]), "server", /is unreachable: it has expired/);
  assert.equal(tries, config.servers.length);
});

test("a redirect is not followed, and an endless reply is not read", async (t) => {
  const moved = await withFirst(t, (request, response) => response.writeHead(307, { location: config.servers[0] + request.url }).end());
  await fails(new Client(moved).get(["k1"]), "server", /redirects are never followed/);
  const endless = await withFirst(t, (_, response) => {
    const more = () => response.write(Buffer.alloc(1 << 20));
    response.on("drain", more);
    more();
  });
  await fails(new Client(endless).get(["k1"]), "server", /sent more than/);
});

test("a silent server times out, and an abort closes its connection", async (t) => {
  let arrived = () => {};
  const silent = await withFirst(t, (request) => arrived(request));
  await fails(new Client({ ...silent, timeout: 300 }).get(["k1"]), "server", /gave no reply/);
  const controller = new AbortController();
  const closed = new Promise((resolve) => {
    arrived = (request) => {
      request.socket.on("close", resolve);
      controller.abort();
    };
  });
  await assert.rejects(new Client(silent).get(["k1"], { signal: controller.signal }), { name: "AbortError" });
  await closed;
  await assert.rejects(new Client(config).get(["k1"], { signal: AbortSignal.abort("why") }), (reason) => reason === "why");
});

test("in Node a lookup has one connection to a server, which it closes", async (t) => {
  const closings = new Map();
  const relayed = await withFirst(t, async (request, response) => {
    const { socket } = request;
    socket.server.keepAliveTimeout = 600_000;
    closings.set(socket, new Promise((resolve) => socket.on("close", resolve)));
    const body = request.method === "POST" ? Buffer.concat(await request.toArray()) : undefined;
    const reply = await fetch(config.servers[0] + request.url, { method: request.method, body });
    response.writeHead(200, Object.fromEntries(reply.headers)).end(Buffer.from(await reply.arrayBuffer()));
  });
  assert.deepEqual(await new Client(relayed).get(["k1"]), [[rowOf(1)]]);
  assert.equal((await Promise.all(closings.values())).length, 1);
});

test("t is the table's own, with a warning where it cannot be", async (t) => {
  const shaped = await serve(table, "--key", "key", "--collude", "2");
  const warn = t.mock.method(console, "warn", () => {});
  assert.equal((await new Client(shaped).lookup(["k1"])).stats.collude, 2);
  const { stats, unmetCollude } = await new Client({ ...shaped, queries: "point" }).lookup(["k1"]);
  assert.deepEqual([stats.collude, unmetCollude, warn.mock.callCount()], [1, 2, 1]);
});

test("the types fit a program that uses them, and refuse a lone string", () => {
  const program = `import { Client, type Row } from "pirx";
    const client = new Client<Row>({ servers: [] });
    export const name: string | undefined = (await client.get(["Fe"]))[0]?.[0]?.name;
    // @ts-expect-error
    await client.get("Fe");`;
  const tsc = fileURLToPath(new URL("../node_modules/.bin/tsc", import.meta.url));
  assert.equal(execFileSync(tsc, ["--strict", "--noEmit", "--module", "nodenext", write("use.ts", program)], { cwd: folder }).length, 0);
});

test("the WebAssembly is small, and holds no server, input or GPU code", () => {
  const wasm = readFileSync(new URL("wasm/pirx_bg.wasm", dist));
  assert.ok(gzipSync(wasm).length <= 600_000, `${gzipSync(wasm).length} bytes`);
  // Each file that can panic leaves its path.
  const paths = (name) => wasm.includes(`src/${name}/`);
  assert.deepEqual(["lookup", "input", "store", "engine/gpu"].filter(paths), ["lookup"]);
});

test("a client that keeps alive merges lookups, and one who aborts harms no other", async () => {
  let posts = 0;
  const counted = (url, init) => ((posts += init.method === "POST"), fetch(url, init));
  for (const options of [{}, { fetch: counted }]) {
    const client = new Client({ ...config, ...options, keep_alive: true });
    const leaving = new AbortController();
    const all = Array.from({ length: 40 }, (_, i) => client.get([`k${i}`], i % 10 ? {} : { signal: leaving.signal }));
    setTimeout(() => leaving.abort(new Error("left")));
    const outcomes = (await Promise.allSettled(all)).map(({ value, reason }) => value ?? reason.message);
    assert.deepEqual(outcomes, all.map((_, i) => (i % 10 ? [[rowOf(i)]] : "left")));
  }
  assert.ok(posts <= 10 * config.servers.length, `${posts} requests`);
  await fails(new Client({ ...config, ca: "nowhere.pem" }).get(["k1"]), "io", /certificate authority nowhere.pem/);
});

test("a file of authorities is read by the first lookup alone", async () => {
  const ca = write("once.pem", "These servers speak plain HTTP, so nothing parses this.");
  const client = new Client({ ...config, ca });
  assert.deepEqual(await client.get(["k1"]), [[rowOf(1)]]);
  rmSync(ca);
  assert.deepEqual(await client.get(["k2"]), [[rowOf(2)]]);
});
