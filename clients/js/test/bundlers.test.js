// The installed package, through real bundlers and into a real browser.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { after, test } from "node:test";

import * as esbuild from "esbuild";
import * as vite from "vite";

import { launch } from "../scripts/browser.js";
import { folder, serve, write } from "./setup.js";

const config = await serve(write("t.txt", "one\ntwo\n"));
const browser = await launch();
after(() => browser.close());

const program = (more = "") => `import { Client } from "pirx";
  new Client({ ...${JSON.stringify(config)}, ${more} }).get(["two"]).catch(String).then((found) => console.log("found " + found));`;
const html = (script) => `<!doctype html><script type="module" src="${script}"></script>`;
const settings = { root: folder, configFile: false, logLevel: "error", server: { host: "127.0.0.1", port: 0 } };

async function assertFinds(t, url) {
  const page = await browser.newPage();
  t.after(() => page.close());
  const said = page.waitForEvent("console", (message) => message.text().startsWith("found"));
  await page.goto(url);
  assert.equal((await said).text(), "found two");
}

test("Vite's dev server and its build both work, and so does a module that the caller supplies", async (t) => {
  write("main.js", program());
  write("index.html", html("./main.js"));
  write("own.js", `import wasm from "pirx/pirx.wasm?url"; ${program("wasm")}`);
  write("own.html", html("./own.js"));
  const server = await vite.createServer(settings);
  t.after(() => server.close());
  const [url] = (await server.listen()).resolvedUrls.local;
  await assertFinds(t, url);
  await assertFinds(t, `${url}own.html`);

  await vite.build(settings);
  const built = await vite.preview({ ...settings, preview: settings.server });
  t.after(() => built.close());
  await assertFinds(t, built.resolvedUrls.local[0]);
});

test("an esbuild bundle is one file that works in a browser and in Node", async (t) => {
  const options = { entryPoints: [write("entry.js", program())], bundle: true };
  const context = await esbuild.context({ ...options, outdir: join(folder, "www") });
  t.after(() => context.dispose());
  const { port } = await context.serve({ host: "127.0.0.1", port: 0, servedir: join(write("www/index.html", html("entry.js")), "..") });
  await assertFinds(t, `http://127.0.0.1:${port}/`);

  const outfile = join(folder, "node/bundle.cjs");
  await esbuild.build({ ...options, platform: "node", outfile });
  assert.equal(execFileSync(process.execPath, [outfile], { encoding: "utf8" }), "found two\n");
});
