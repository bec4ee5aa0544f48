// What a visitor does on the page.

import { startServers, startSite } from "../scripts/site.js";
import { dist } from "./setup.js";

export const LAPTOP = { viewport: { width: 1280, height: 800 } };
export const PHONE = { viewport: { width: 360, height: 640 } };

/** A `timeout` under which no working server is left out for being slow. The page's own lets one lag by half a second. */
export const PATIENCE = 240_000;

/** The ways to open the page in `browser`. Each gives it once it is ready, and closes it when the test `t` ends. */
export function openers(browser) {
  /** The tests' certificate is signed by no authority. */
  async function visit(t, url, options) {
    const page = await browser.newPage({ ignoreHTTPSErrors: true, ...options });
    t.after(() => page.close());
    await page.goto(url);
    await outcome(page);
    // The box gets the focus only when the page is first drawn, which may be later.
    await page.locator("#key:focus").waitFor();
    return page;
  }

  async function open(t, servers, options, examples = []) {
    return visit(t, await host(t, { servers, timeout: PATIENCE }, examples), options);
  }

  /** The page with its own timeout, for a test that waits until a server is given up. */
  async function openImpatient(t, servers, options) {
    return visit(t, await host(t, { servers }), options);
  }

  /** The page for `pirx demo` with these flags. */
  async function openDemo(t, flags, options) {
    const { config, examples, stop } = await startServers(flags);
    t.after(stop);
    return open(t, config.servers, options, examples);
  }

  return { visit, open, openImpatient, openDemo };
}

/** Serves the page with this config until the test `t` ends, and gives its URL. */
export async function host(t, config, examples = []) {
  const site = await startSite({ config, examples }, dist);
  t.after(site.stop);
  return site.url;
}

/** The status, once the page is no longer busy. */
export async function outcome(page) {
  await page.locator("#found[aria-busy=false]").waitFor({ state: "attached" });
  return page.textContent("#status");
}

/** Types a key, and gives the outcome. */
export async function lookUp(page, key) {
  await page.fill("#key", key);
  await page.keyboard.press("Enter");
  return outcome(page);
}

/** Picks from the menu on a card, and gives the outcome. */
export async function choose(page, card, mode) {
  await page.locator("select").nth(card).selectOption(mode);
  return outcome(page);
}

/** What each card says of its server. */
export const states = (page) => page.locator("li .state").allTextContents();

/** The colours of the squares on a card. */
export const squares = (page, card) =>
  page.locator("canvas").nth(card).evaluate((canvas) => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height || 1);
    return [...new Uint32Array(data.buffer)].filter(Boolean);
  });
