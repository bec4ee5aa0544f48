// The page, for each kind of table and record.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { dirname } from "node:path";
import { createInterface } from "node:readline";
import { after, test } from "node:test";
import { fileURLToPath } from "node:url";

import { launch } from "../scripts/browser.js";
import { write } from "./setup.js";
import { lookUp, openers, outcome, PHONE, squares } from "./visitor.js";

const DEMO = fileURLToPath(new URL("../scripts/demo.js", import.meta.url));
const browser = await launch();
after(() => browser.close());
const { visit, openDemo } = openers(browser);

test("the page describes the table that is served, its keys and its columns", async (t) => {
  const cities = write("cities.csv", "name,2024,2023\nSpringfield,2,1\nLisbon,4,3\n");
  const page = await openDemo(t, [cities, "--header"], { viewport: { width: 390, height: 700 } });
  assert.match(await page.textContent("#table"), /^The table “cities” has 2 records in \d+ bytes. The key is the column “name”.$/);
  assert.ok(await page.locator("p:has(#table)").evaluate((line) => line.clientHeight > 30 && line.scrollWidth <= line.clientWidth));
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
  assert.deepEqual(await page.locator("figure > *").allTextContents(), ["10 kB. Download", text]);
  await lookUp(page, "long");
  assert.equal(await page.textContent("figcaption"), "150 kB, of which this is the first 100 kB. Download");
});

test("a miss shows the spaces and hidden characters that were typed", async (t) => {
  const page = await openDemo(t, [write("places.csv", "name,country\nNew York City,US\n"), "--header"]);
  const shown = {
    "New  York City": "New␣␣York City",
    "New\u00A0York\tCity": "New[U+00A0]York[U+0009]City",
    "New Yo\u200Brk Cit ": "New Yo[U+200B]rk Cit␣",
  };
  for (const [typed, marked] of Object.entries(shown)) {
    const status = await lookUp(page, typed);
    assert.ok(status.startsWith(`No record for “${marked}”`) && status.includes("The marks show"), status);
  }
  assert.doesNotMatch(await lookUp(page, "New York"), /marks/);
});

const LISTS = [
  { match: "domain", rule: "bad.example", hint: /Type a domain or a URL/, key: "good.example", miss: "is not on the list" },
  { match: "network", rule: "192.0.2.0/24", hint: /Type an IP address/, key: "198.51.100.7", miss: "is not on the list" },
  { match: "prefix", rule: "351", hint: /Type a key to find the listed prefixes/, key: "4420", miss: "begins with no listed prefix" },
];
for (const { match, rule, hint, key, miss } of LISTS) {
  test(`a ${match} list says what to type, and a miss does not blame the typing`, async (t) => {
    const page = await openDemo(t, [write(`${match}.txt`, `${rule}\n`), "--format", "lines", "--match", match]);
    assert.match(await page.textContent("#table"), hint);
    assert.equal(await lookUp(page, key), `“${key}” ${miss}, and no server can tell that.`);
  });
}

test("bytes that are not text are shown in hexadecimal, and download whole", async (t) => {
  const picture = Buffer.from(Array.from({ length: 3000 }, (_, i) => (i * 7 + 0x89) % 256));
  write("bytes/zeros", Buffer.alloc(3));
  write("bytes/latin", Buffer.from("café", "latin1"));
  // The limit on text falls inside the last character.
  write("bytes/cut", `${"x".repeat(99_999)}é`);
  const page = await openDemo(t, [dirname(dirname(write("bytes/art/a.png", picture)))]);
  for (const [key, shown] of Object.entries({ zeros: "00 00 00", latin: "63 61 66 e9", cut: `${"x".repeat(99_999)}…` })) {
    await lookUp(page, key);
    assert.equal(await page.textContent("figure pre"), shown);
  }

  await lookUp(page, "art/a.png");
  assert.match(await page.innerText("figure"), /^3 kB, of which this is the first 1 kB in hexadecimal. Download\s+89 90 97 /);
  const [download] = await Promise.all([page.waitForEvent("download"), page.getByRole("link").click()]);
  assert.deepEqual([download.suggestedFilename(), readFileSync(await download.path())], ["a.png", picture]);
});

test("a long cell, many records and a long key each take a bounded height", async (t) => {
  const long = "word ".repeat(6000).trim();
  const page = await openDemo(t, [write("tall.csv", `key,value\nlong,${long}\n${"many,1\n".repeat(200)}`), "--header"], PHONE);
  for (const [key, result] of [["many", /^200 records/], [long.slice(0, 5000), /^No record/], ["long", /^1 record/]]) {
    assert.match(await lookUp(page, key), result);
    assert.ok(await page.evaluate(() => document.documentElement.scrollHeight < 2500));
  }
  assert.equal(await page.locator("dd").last().textContent(), long);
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
  assert.match(await lookUp(page, "no name"), /^“no name” is no domain or URL/);
});
