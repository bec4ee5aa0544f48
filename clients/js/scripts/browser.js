// Headless browsers, each with a fresh profile and no traffic of its own.

import { execFileSync } from "node:child_process";

import { chromium } from "playwright-core";

/**
 * The Chromium that `CHROMIUM` names, or else the one on the path.
 * @returns {Promise<import("playwright-core").Browser>}
 */
export function launch() {
  const executablePath = process.env.CHROMIUM ?? which("chromium");
  return chromium.launch({ executablePath, args: ["--disable-background-networking", "--disable-quic"] });
}

/**
 * The Firefox that `FIREFOX` names, or else Debian's. It resolves no names, so give it addresses.
 * Puppeteer drives it, since Playwright needs a build of its own.
 * @param {import("puppeteer-core").LaunchOptions} options
 * @returns {Promise<import("puppeteer-core").Browser>}
 */
export async function launchFirefox(options) {
  const puppeteer = await import("puppeteer-core");
  const executablePath = process.env.FIREFOX ?? which("firefox-esr");
  const extraPrefsFirefox = {
    "app.update.disabledForTesting": true,
    "datareporting.healthreport.uploadEnabled": false,
    "network.captive-portal-service.enabled": false,
    "network.connectivity-service.enabled": false,
    "network.dns.disabled": true,
    "toolkit.telemetry.unified": false,
  };
  return puppeteer.launch({ browser: "firefox", executablePath, extraPrefsFirefox, ...options });
}

/**
 * @param {string} program
 * @returns {string}
 */
function which(program) {
  return execFileSync("which", [program], { encoding: "utf8" }).trim();
}
