// For clients/bench/run.py: the milliseconds that each lookup on standard input takes in Chromium.

import { createInterface } from "node:readline";

import { launch } from "./browser.js";
import { startSite } from "./site.js";

const config = JSON.parse(process.argv[2] ?? "");
const [site, browser] = await Promise.all([startSite(config), launch()]);
const page = await browser.newPage();
await page.goto(site.url);
const client = await page.evaluateHandle(async ([path, config]) => new (await import(path)).Client(config), [
  "/dist/index.js",
  config,
]);
for await (const line of createInterface(process.stdin)) {
  const time = await client.evaluate(async (client, keys) => {
    const start = performance.now();
    /** @type {{ id: string }[][]} */
    const records = await client.get(keys);
    const time = performance.now() - start;
    if (records.map(([row]) => row?.id).join() !== keys.join()) throw new Error("wrong records");
    return time;
  }, line.split(" "));
  console.log(time);
}
await browser.close();
site.stop();
