import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { after, test } from "node:test";

import { launch } from "../scripts/browser.js";
import { startSite } from "../scripts/site.js";
import { dist, MARKUP, serve, table } from "./setup.js";

const config = await serve(table, "--key", "key");
const browser = await launch();
after(() => browser.close());

async function open(t, servers, options) {
  const site = await startSite({ servers }, dist);
  const page = await browser.newPage(options);
  t.after(() => page.close().then(site.stop));
  await page.goto(site.url);
  await page.locator("#submit:enabled").waitFor();
  return page;
}

/** Types a key into the field that has the focus, and gives the status once it is known. */
async function lookUp(page, key) {
  await page.keyboard.press("ControlOrMeta+A");
  await page.keyboard.type(`${key}\n`);
  return page.locator("#status", { hasNotText: "Looking up" }).textContent();
}

const states = (page) => page.locator("li .state").allTextContents();

test("on a phone, from the keyboard, a record that holds markup is shown as text", async (t) => {
  const page = await open(t, config.servers, { viewport: { width: 320, height: 640 } });
  assert.match(await lookUp(page, "é"), /^2 records in t, version 1-/);
  assert.deepEqual(await page.locator("dd").allTextContents(), ["é", MARKUP, "é", "again"]);
  assert.equal(await page.locator("#records script, #records img").count(), 0);
  assert.ok(await page.evaluate(() => !window.ran && document.documentElement.scrollWidth <= 320));
  assert.match(await page.locator("#cost").innerText(), /[\d.]+ kB, \d+ ms[^]*\d+ kB, \d+ ms at 50/);
  assert.equal(await page.locator("li", { hasText: /A query of \d+ bytes/ }).count(), 4);
  assert.match(await lookUp(page, "nobody"), /^No record/);
});

test("a server that is down or lying is named, and two give no record", async (t) => {
  const page = await open(t, config.servers);
  for (const key of ["Tab", "Tab", "Tab", "End"]) await page.keyboard.press(key);
  await page.focus("#key");
  assert.match(await lookUp(page, "k1"), /^One record/);
  assert.deepEqual(await states(page), ["Answered", "Left out: it sent wrong answers", "Answered", "Answered"]);
  await page.locator("select").nth(3).selectOption("down");
  await page.focus("#key");
  assert.match(await lookUp(page, "k1"), /^No answer can be trusted/);
  assert.deepEqual([(await states(page))[3], await page.locator("dd").count()], ["Down", 0]);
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
  assert.deepEqual(seen.map(({ method, headers }) => [method, headers.cookie, headers.referer]), Array(2).fill(["GET", undefined, undefined]));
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
