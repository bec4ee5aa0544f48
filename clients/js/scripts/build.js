// Builds the core as WebAssembly, and writes it into dist/wasm with the JavaScript that loads it.

import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";

const TARGET = "wasm32-unknown-unknown";
const CONDA_RUST = "1.96.0";

const home = fileURLToPath(new URL("..", import.meta.url));
const target = resolve(process.env.CARGO_TARGET_DIR ?? join(home, "../../target"));

/**
 * The environment of a Rust that has the target: the user's, or else conda-forge's.
 * @returns {NodeJS.ProcessEnv}
 */
function toolchain() {
  const libraries = spawnSync("rustc", ["--print", "target-libdir", "--target", TARGET], { encoding: "utf8" });
  if (libraries.status === 0 && existsSync(libraries.stdout.trim())) return process.env;

  const prefix = join(target, "wasm-rust");
  if (!existsSync(join(prefix, "lib/rustlib", TARGET))) {
    const packages = [`rust=${CONDA_RUST}`, `rust-std-${TARGET}=${CONDA_RUST}`];
    const line = ["create", "-q", "-y", "-p", prefix, "-c", "conda-forge", ...packages];
    if (spawnSync("micromamba", line, { stdio: "inherit" }).status !== 0) {
      console.error(`Rust lacks the target ${TARGET}. Run: rustup target add ${TARGET}`);
      process.exit(1);
    }
  }
  return { ...process.env, RUSTC: join(prefix, "bin/rustc"), PATH: [process.env.PATH, join(prefix, "bin")].join(delimiter) };
}

/**
 * @param {string} verb
 * @param {string[]} flags
 * @param {NodeJS.ProcessEnv} env
 */
function cargo(verb, flags, env) {
  execFileSync("cargo", [verb, "--locked", "--target-dir", target, ...flags], { cwd: home, env, stdio: "inherit" });
}

rmSync(join(home, "dist"), { recursive: true, force: true });
cargo("build", ["-p", "pirx-wasm", "--profile", "wasm", "--target", TARGET], toolchain());
cargo("run", ["-p", "pirx-bindgen", "--", join(target, TARGET, "wasm/pirx_wasm.wasm"), "dist/wasm"], process.env);

const gzipped = gzipSync(readFileSync(join(home, "dist/wasm/pirx_bg.wasm")), { level: 9 }).toString("base64");
writeFileSync(join(home, "dist/wasm/packed.js"), `export const gzipped = "${gzipped}";\n`);
writeFileSync(join(home, "dist/wasm/packed.d.ts"), "export const gzipped: string;\n");
