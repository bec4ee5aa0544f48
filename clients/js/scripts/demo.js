// Starts the page with its servers, until Ctrl-C. Any arguments are for `pirx demo`.

import { startServers, startSite } from "./site.js";

const servers = await startServers(process.argv.slice(2)).catch((/** @type {Error} */ error) => {
  console.error(error.message);
  process.exit(2);
});
const site = await startSite(servers.config);
console.log(`Open ${site.url}`);
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) {
  process.once(signal, () => servers.stop().then(site.stop));
}
