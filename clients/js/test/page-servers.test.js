// The page, before servers that work, fail, lie or lag.

import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { after, test } from "node:test";

import { launch } from "../scripts/browser.js";
import { lieFor, runPirx, serveOverTls, urls } from "./servers.js";
import { dist, MARKUP, serve, table, write } from "./setup.js";
import { choose, host, LAPTOP, lookUp, openers, outcome, PATIENCE, PHONE, squares, states } from "./visitor.js";

const ANSWERED = Array(4).fill("Answered");
const config = await serve(table, "--key", "key");
const browser = await launch();
after(() => browser.close());
const { visit, open, openImpatient } = openers(browser);

/** Whether the top and the bottom of an element are on the screen, with nothing over them. */
const isInView = (locator) =>
  locator.evaluate((element) => {
    const { left, width, top, bottom } = element.getBoundingClientRect();
    return [top + 2, bottom - 2].every((y) => element.contains(document.elementFromPoint(left + width / 2, y)));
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
    const page = await openImpatient(t, await start(t));
    for (const key of ["Tab", "Tab", "Tab", "End"]) await page.keyboard.press(key);
    await outcome(page);
    assert.equal((await states(page))[1], "Look a key up to see the effect");
    assert.match(await lookUp(page, "k1"), /^1 record/);
    assert.deepEqual(await states(page), ANSWERED.with(1, "Left out: it sent wrong answers"));

    assert.match(await choose(page, 3, "down"), /^No answer: the answers failed their check/);
    assert.deepEqual([(await states(page))[3], await page.locator("dd").count()], ["Left out: it cannot be reached", 0]);
    assert.match(await choose(page, 1, "down"), /^No answer: Server 1 and Server 3 failed.* “Leave it alone”.$/);
    assert.match(await choose(page, 1, "honest"), /^1 record/);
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
  const page = await openImpatient(t, urls(servers));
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

for (const [screen, options] of Object.entries({ laptop: LAPTOP, phone: PHONE })) {
  test(`on a ${screen}, the card in use stays in view, and so does a failure`, async (t) => {
    const page = await openImpatient(t, config.servers, options);
    await lookUp(page, "é");
    await page.evaluate(() => scrollTo(0, document.body.scrollHeight));
    assert.ok(await page.evaluate(() => scrollY > 0));
    const menu = page.locator("select").nth(3);
    const before = await menu.boundingBox();

    assert.match(await choose(page, 3, "down"), /^2 records/);
    assert.ok(Math.abs((await menu.boundingBox()).y - before.y) < 2);
    assert.match(await choose(page, 2, "down"), /^No answer/);
    assert.deepEqual([await isInView(menu), await isInView(page.locator("#status"))], [true, true]);
    assert.match(await choose(page, 3, "honest"), /^2 records/);
    assert.ok(await isInView(menu));
  });
}

test("a failure clears when the servers are set back, though the box is empty", async (t) => {
  const page = await openImpatient(t, config.servers);
  for (const card of [0, 1]) await choose(page, card, "down");
  assert.match(await lookUp(page, "k1"), /^No answer/);
  await page.fill("#key", "");
  await choose(page, 0, "honest");
  assert.equal(await choose(page, 1, "honest"), "");
  assert.deepEqual([await states(page), await page.locator(".bad").count()], [["", "", "", ""], 0]);
});

test("a table is read at the t that it is shaped for, unless the config forbids it, and the page says which", async (t) => {
  const { servers } = await serve(write("shaped.txt", "one\ntwo\n"), "--collude", "2");
  let page = await openImpatient(t, servers);
  const shaped = "It is read at t = 2: no 2 servers together learn the key.";
  assert.equal(await page.textContent("#privacy"), shaped);
  assert.match(await lookUp(page, "two"), /^1 record/);
  assert.equal(await page.textContent("#privacy"), shaped);
  // A server that fails cannot lower t.
  assert.match(await choose(page, 0, "down"), /^No answer: Server 0 failed. A lookup can do without none of the 4/);

  page = await visit(t, await host(t, { servers, tolerate: 1 }));
  assert.match(await page.textContent("#privacy"), /^It is read at t = 1: no server alone learns the key. The table is shaped for t = 2/);
});

test("a newer version that too few servers hold is noted, until it can be read", async (t) => {
  runPirx("build --header --layout compact --out changing", write("old.csv", "key,value\nold,1\n"));
  const servers = await serveOverTls(t, "changing");
  const page = await open(t, urls(servers));
  runPirx("update changing --put", write("new.csv", "key,value\nnew,2\n"));
  const reload = async (numbers) => {
    for (const number of numbers) {
      const { url, child } = servers[number];
      child.kill("SIGHUP");
      const hasReloaded = async () => (await (await page.request.get(`${url}/v1/databases`)).text()).includes('"2-');
      while (!(await hasReloaded())) await page.waitForTimeout(20);
    }
  };

  await reload([0, 1]);
  for (const [key, result] of [["new", /^No record/], ["old", /^1 record/]]) {
    assert.match(await lookUp(page, key), result);
    assert.match(await page.innerText("#newer"), /^This answer is from version 1-.* A newer one, 2-\w+, is on too few/);
  }
  await reload([2, 3]);
  assert.match(await lookUp(page, "new"), /^1 record for “new”, in version 2-/);
  assert.equal(await page.textContent("#newer"), "");
});

for (const [stage, pattern] of Object.entries({ code: "**/page.js", config: "**/config.json", table: "**/v1/**" })) {
  test(`a key that is submitted before the ${stage} has loaded is looked up once it has`, async (t) => {
    const page = await browser.newPage();
    t.after(() => page.close());
    let release;
    const released = new Promise((resolve) => (release = resolve));
    await page.route(pattern, (route) => released.then(() => route.continue()));
    const url = await host(t, { ...config, timeout: PATIENCE });
    await Promise.all([page.waitForRequest(pattern), page.goto(url, { waitUntil: "commit" })]);
    await page.fill("#key", "k1");
    await page.keyboard.type("\n23");
    release();
    assert.match(await outcome(page), /^1 record for “k1”/);
  });
}

test("a page whose code does not load says so", async (t) => {
  const page = await browser.newPage();
  t.after(() => page.close());
  await page.route("**/dist/driver.js", (route) => route.abort());
  await page.goto(await host(t, config));
  assert.match(await page.textContent("#status"), /^The page’s code did not load/);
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
