// Starts the page with its servers, until Ctrl-C.

import { startServers, startSite } from "./site.js";

const HELP = `Serve a table on this machine, with a page that looks keys up in it

Usage: npm run demo -- [INPUT] [FLAGS]

Without an INPUT, the table is a made-up blocklist. The FLAGS are those that \`pirx demo --help\` lists.
To use a pirx that is already built, set PIRX to its path.

Examples:
  npm run demo
  npm run demo -- cities.csv --key name --ignore-case
  npm run demo -- --sample elements`;

const flags = process.argv.slice(2);
if (flags.includes("--help") || flags.includes("-h")) {
  console.log(HELP);
  process.exit(0);
}
const servers = await startServers(["--sample", "blocklist", ...flags]).catch((/** @type {Error} */ error) => {
  console.error(error.message);
  process.exit(2);
});
const site = await startSite(servers);
console.log(`Open ${site.url}`);
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  process.once(signal, () => servers.stop().then(site.stop));
}
