// The package in each browser, with servers behind TLS.

import assert from "node:assert/strict";
import { test } from "node:test";

import { launch, launchFirefox } from "../scripts/browser.js";
import { lieFor, serveOverTls, urls } from "./servers.js";
import { host, PATIENCE } from "./visitor.js";

/** Runs in a browser: what the package finds, or how it fails. */
async function useClient({ config, keys }) {
  const { Client } = await import("/dist/index.js");
  try {
    const { records, faults } = await new Client(config).lookup(keys);
    return { found: records.map((rows) => rows.map((row) => row.key)), blamed: faults.map((fault) => fault.server) };
  } catch (error) {
    return { kind: error.kind, unreachable: error.faults.some((fault) => fault.unreachable) };
  }
}

/** Each opens a tab, in a browser that lasts until the test `t` ends. The tests' certificate is signed by no authority. */
const BROWSERS = {
  async Chromium(t, { trustsAnyCertificate }) {
    const browser = await launch();
    t.after(() => browser.close());
    return browser.newPage({ ignoreHTTPSErrors: trustsAnyCertificate });
  },
  async Firefox(t, { trustsAnyCertificate }) {
    const browser = await launchFirefox({ acceptInsecureCerts: trustsAnyCertificate, timeout: PATIENCE });
    t.after(() => browser.close());
    return browser.newPage();
  },
};

for (const [name, openTab] of Object.entries(BROWSERS)) {
  test(`${name}, with servers behind TLS`, async (t) => {
    const servers = urls(await serveOverTls(t));
    const liar = await lieFor(t, servers[1]);
    const tab = await openTab(t, { trustsAnyCertificate: true });
    await tab.goto(await host(t, { servers, timeout: PATIENCE }));
    const keys = ["k2999", "absent", "é"];
    const found = [["k2999"], [], ["é", "é"]];

    await t.test("looks keys up with dense and point queries", async () => {
      for (const queries of ["dense", "point"]) {
        assert.deepEqual(await tab.evaluate(useClient, { config: { servers, queries }, keys }), { found, blamed: [] });
      }
    });

    await t.test("names a liar", async () => {
      const config = { servers: servers.with(1, liar), tolerate: 1, timeout: PATIENCE };
      assert.deepEqual(await tab.evaluate(useClient, { config, keys }), { found, blamed: [liar] });
    });

    await t.test("shows a record on the page", async () => {
      await tab.type("#key", "k7");
      await tab.keyboard.press("Enter");
      await tab.waitForSelector("dd");
      const cells = await tab.$$eval("dd", (cells) => cells.map((cell) => cell.textContent));
      assert.deepEqual(cells, ["k7", "7".padStart(90, "0")]);
    });
  });

  test(`${name} refuses servers whose certificate it does not trust`, async (t) => {
    const config = { servers: urls(await serveOverTls(t)), timeout: 10_000 };
    const tab = await openTab(t, { trustsAnyCertificate: false });
    await tab.goto(await host(t, config));
    assert.deepEqual(await tab.evaluate(useClient, { config, keys: ["k1"] }), { kind: "server", unreachable: true });
  });
}
