import { execFileSync } from "node:child_process";

import { chromium } from "playwright-core";

/**
 * The Chromium that `CHROMIUM` names, or else the one on the path.
 * @returns {Promise<import("playwright-core").Browser>}
 */
export function launch() {
  const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
  return chromium.launch({ executablePath, args: ["--disable-background-networking", "--disable-quic"] });
}
