// Bundles the example and serves it on loopback. Usage: node example/serve.js [PORT]

import { fileURLToPath } from "node:url";

import { context } from "esbuild";

const folder = fileURLToPath(new URL(".", import.meta.url));
const bundler = await context({
  absWorkingDir: folder,
  entryPoints: ["main.js"],
  outfile: "bundle.js",
  bundle: true,
  write: false,
  format: "esm",
  // The template is in index.html, so Vue needs its compiler.
  alias: { vue: "vue/dist/vue.esm-browser.js" },
});
const { port } = await bundler.serve({
  servedir: folder,
  host: "127.0.0.1",
  port: Number(process.argv[2] ?? 7413),
});
const origin = `http://127.0.0.1:${port}`;
console.log(`Open ${origin} twice, after: make run ARGS='--http-origin ${origin}'`);
