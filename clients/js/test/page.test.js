import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { dirname } from "node:path";
import { createInterface } from "node:readline";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";

import { launch } from "../scripts/browser.js";
import { startServers, startSite } from "../scripts/site.js";
import { lieFor, serveOverTls } from "./servers.js";
import { dist, MARKUP, serve, table, write } from "./setup.js";

const DEMO = fileURLToPath(new URL("../scripts/demo.js", import.meta.url));
const config = await serve(table, "--key", "key");
const browser = await launch();
after(() => browser.close());

/** The page at `url`, once it is ready. The tests' certificate is signed by no authority. */
async function visit(t, url, options) {
  const page = await browser.newPage({ ignoreHTTPSErrors: true, ...options });
  t.after(() => page.close());
  await page.goto(url);
  await page.locator("#submit:enabled").waitFor();
  return page;
}

async function open(t, servers, options, examples = []) {
  const site = await startSite({ config: { servers }, examples }, dist);
  t.after(site.stop);
  return visit(t, site.url, options);
}

/** The page for `pirx demo` with these flags. */
async function openDemo(t, flags, options) {
  const { config, examples, stop } = await startServers(flags);
  t.after(stop);
  return open(t, config.servers, options, examples);
}

const outcome = (page) => page.locator("#status", { hasNotText: "Looking up" }).textContent();

/** Types a key, and gives the status once it is known. */
async function lookUp(page, key) {
  await page.fill("#key", key);
  await page.keyboard.press("Enter");
  return outcome(page);
}

const states = (page) => page.locator("li .state").allTextContents();
const urls = (servers) => servers.map(({ url }) => url);
const ANSWERED = Array(4).fill("Answered");

/** The colours of the squares on a card. */
const squares = (page, card) =>
  page.locator("canvas").nth(card).evaluate((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height || 1);
    return [...new Uint32Array(data.buffer)].filter(Boolean);
  });

const TRANSPORTS = { HTTP: async () => config.servers, TLS: async (t) => urls(await serveOverTls(t)) };
for (const [transport, start] of Object.entries(TRANSPORTS)) {
  test(`over ${transport}, on a phone, records and keys that hold markup are shown as text`, async (t) => {
    const page = await open(t, await start(t), { viewport: { width: 320, height: 640 } }, [MARKUP]);
    assert.match(await lookUp(page, "é"), /^2 records for “é”, in version 1-/);
    assert.deepEqual(await page.locator("dd").allTextContents(), ["é", MARKUP, "é", "again"]);
    assert.equal(await page.locator("main script, main img").count(), 0);
    assert.match(await page.locator("#cost").innerText(), /[\d.]+ kB, \d+ ms[^]*\d+ kB, \d+ ms at 50/);
    assert.equal(await page.locator("li", { hasText: /A query of \d+ bytes/ }).count(), 4);
    assert.ok((await lookUp(page, MARKUP)).startsWith(`No record for “${MARKUP}”`));
    assert.ok(await page.evaluate(() => !window.ran && document.documentElement.scrollWidth <= 320));
  });

  test(`over ${transport}, a pretended fault takes effect at once, and two give no record`, async (t) => {
    const page = await open(t, await start(t));
    for (const key of ["Tab", "Tab", "Tab", "End"]) await page.keyboard.press(key);
    assert.equal((await states(page))[1], "Look a key up to see the effect");
    assert.match(await lookUp(page, "k1"), /^1 record/);
    assert.deepEqual(await states(page), ANSWERED.with(1, "Left out: it sent wrong answers"));

    const choose = (card, mode) => page.locator("select").nth(card).selectOption(mode).then(() => outcome(page));
    assert.match(await choose(3, "down"), /^No answer: the answers failed their check/);
    assert.deepEqual([(await states(page))[3], await page.locator("dd").count()], ["Left out: it cannot be reached", 0]);
    assert.match(await choose(1, "down"), /^No answer: Server 1 and Server 3 failed.* “Leave it alone”.$/);
    assert.match(await choose(1, "honest"), /^1 record/);
  });

  test(`over ${transport}, a lookup that the next one cuts short blames no server`, async (t) => {
    const page = await open(t, await start(t));
    // The first lookup's queries are held back, so they are in flight at the second Enter.
    let held = 0;
    await page.route("**/answers?*", (route) => ++held > 4 && route.continue());
    await page.keyboard.type("k1\n");
    while (held < 4) await page.waitForTimeout(10);
    await page.evaluate(() => {
      const look = () => (window.wasBlamed ||= document.querySelector(".bad") !== null);
      new MutationObserver(look).observe(document.body, { subtree: true, attributes: true });
    });
    assert.match(await lookUp(page, "k2"), /^1 record for “k2”/);
    assert.deepEqual([await states(page), await page.evaluate(() => window.wasBlamed)], [ANSWERED, false]);
  });
}

test("a server that really lies is named, and two give no record", async (t) => {
  const honest = urls(await serveOverTls(t));
  const oneLiar = honest.with(2, await lieFor(t, honest[2]));
  let page = await open(t, oneLiar);
  await lookUp(page, "k7");
  assert.deepEqual(await page.locator("dd").allTextContents(), ["k7", "7".padStart(90, "0")]);
  assert.deepEqual(await states(page), ANSWERED.with(2, "Left out: it sent wrong answers"));
  page = await open(t, oneLiar.with(0, await lieFor(t, honest[0])));
  assert.match(await lookUp(page, "k7"), /^No answer: the answers failed their check.* once the servers are working.$/);
  assert.equal(await page.locator("dd").count(), 0);
});

test("a frozen server's card shows its query, and two frozen or dead are named as on their cards", async (t) => {
  const servers = await serveOverTls(t);
  const page = await open(t, urls(servers));
  await lookUp(page, "k1");
  servers[2].child.kill("SIGSTOP");
  assert.match(await lookUp(page, "k1"), /^1 record/);
  assert.match(await page.locator("li").nth(2).innerText(), /A query of \d+ bytes\s+Left out: it was far slower/);
  assert.notDeepEqual(await squares(page, 2), []);
  for (const [signal, state] of [["SIGSTOP", "gave no reply in 4s"], ["SIGKILL", "cannot be reached"]]) {
    for (const { child } of servers.slice(2)) child.kill(signal);
    const advice = "A lookup can do without 1 of the 4. Look up again once the servers are working.";
    assert.equal(await lookUp(page, "k1"), `No answer: Server 2 and Server 3 failed. ${advice}`);
    assert.deepEqual((await states(page)).slice(2), Array(2).fill(`Left out: it ${state}`));
  }
});

test("the page describes the table that is served, its keys and its columns", async (t) => {
  const cities = write("cities.csv", "name,2024,2023\nSpringfield,2,1\nLisbon,4,3\n");
  const page = await openDemo(t, [cities, "--header"], { viewport: { width: 390, height: 700 } });
  assert.match(await page.textContent("#table"), /^The table “cities” has 2 records in \d+ bytes. The key is the column “name”.$/);
  assert.ok(await page.locator("#table").evaluate((line) => line.clientHeight > 30 && line.scrollWidth <= line.clientWidth));
  await page.getByRole("button", { name: "Lisbon" }).click();
  assert.match(await outcome(page), /^1 record for “Lisbon”/);
  assert.deepEqual(await page.locator("dt").allTextContents(), ["name", "2024", "2023"]);
  assert.match(await lookUp(page, "springfield"), /^No record for “springfield”.* the column “name”, with the same capitals.$/);
  for (const pasted of ["\u200BLisbon", "Lisbon\u200B"]) assert.match(await lookUp(page, pasted), /^1 record/);
});

test("every square is a coin flip, even in a table whose queries are mostly padding", async (t) => {
  const page = await openDemo(t, ["--sample", "elements"]);
  assert.match(await lookUp(page, "Gold"), /the column “symbol”, in upper or lower case.$/);
  const first = await squares(page, 0);
  let constant = [...first.keys()];
  assert.ok(constant.length > 0);
  for (let tries = 0; constant.length && tries < 40; tries++) {
    await lookUp(page, "Au");
    const next = await squares(page, 0);
    constant = constant.filter((square) => next[square] === first[square]);
  }
  assert.deepEqual(constant, []);
});

test("a file is shown whole, or says where it is cut", async (t) => {
  const text = "0123456789".repeat(1000);
  write("files/long", text.repeat(15));
  const page = await openDemo(t, [dirname(write("files/short", text))]);
  await lookUp(page, "short");
  assert.deepEqual(await page.locator("figure > *").allTextContents(), ["10 kB", text]);
  await lookUp(page, "long");
  assert.equal(await page.textContent("figcaption"), "150 kB, of which this is the first 100 kB");
});

test("demo.js has help, and by default serves a table far larger than a lookup", async (t) => {
  assert.match(execFileSync(process.execPath, [DEMO, "--help"], { encoding: "utf8" }), /^Usage: npm run demo/m);
  const demo = spawn(process.execPath, [DEMO], { stdio: ["ignore", "pipe", "inherit"] });
  t.after(() => demo.kill());
  const [line] = await once(createInterface(demo.stdout), "line");
  const page = await visit(t, `${line.replace("Open ", "")}?x=1`);
  const listed = await page.locator("#examples button").first().textContent();
  assert.match(await lookUp(page, `https://www.${listed}/login`), /^1 record/);
  assert.ok(await page.locator("#moved").evaluate((meter) => meter.value < 0.01));
  assert.ok((await squares(page, 0)).length >= 384);
  assert.match(await lookUp(page, "no name"), /^“no name” is no name or address.* a listed domain/);
});

test("requests carry no cookie or referrer, are never cached, and follow no redirect", async (t) => {
  const seen = [];
  let reply = [400, {}];
  const spy = createServer((request, response) => {
    seen.push(request);
    const headers = { "access-control-allow-origin": "*", "cache-control": "max-age=600", ...reply[1] };
    response.writeHead(reply[0], headers).end(JSON.stringify({ detail: MARKUP }));
  });
  await once(spy.listen(0, "127.0.0.1"), "listening");
  t.after(() => spy.close().closeAllConnections());
  const page = await open(t, [`http://127.0.0.1:${spy.address().port}`, ...config.servers.slice(1)]);
  await page.evaluate(() => (document.cookie = "visitor=1; path=/"));

  await lookUp(page, "k1");
  assert.ok((await states(page))[0].endsWith(MARKUP) && (await page.locator("li img").count()) === 0);
  reply = [307, { location: `${config.servers[0]}/v1/databases` }];
  await lookUp(page, "k1");
  assert.match((await states(page))[0], /redirects are never followed/);
  assert.deepEqual(seen.map(({ method, headers }) => [method, headers.cookie, headers.referer]), Array(3).fill(["GET", undefined, undefined]));
});

test("a worker looks keys up, with the browser's own randomness", async (t) => {
  const page = await open(t, config.servers);
  const source = `import { Client } from "./index.js";
    onmessage = ({ data }) => {
      let draws = 0;
      const draw = crypto.getRandomValues.bind(crypto);
      crypto.getRandomValues = (bytes) => (draws++, draw(bytes));
      new Client(data).get(["k5"]).then(([[row]]) => [row.key, draws > 0], String).then((result) => postMessage(result));
    };`;
  writeFileSync(new URL("worker.js", dist), source);
  const run = (config) =>
    new Promise((resolve, reject) => {
      const worker = new Worker("/dist/worker.js", { type: "module" });
      Object.assign(worker, { onmessage: ({ data }) => resolve(data), onerror: reject });
      worker.postMessage(config);
    });
  assert.deepEqual(await page.evaluate(run, config), ["k5", true]);
});
