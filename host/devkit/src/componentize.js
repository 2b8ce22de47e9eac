// Makes a component of app.js. `jco componentize` takes only one file or a bundle, whose line numbers
// would mean nothing in a stack, so this calls jco's compiler directly.
// It starts in jco's folder, to find that. Arguments: the plugin's folder, the world, the output,
// and `http` if the plugin's kind can send requests.
import { readFileSync, readdirSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";

import { componentize } from "@bytecodealliance/componentize-js";

const [folder, worldName, output, http] = process.argv.slice(1);
process.chdir(folder);

// As one text, since the compiler cannot read a WIT folder on its own.
const files = readdirSync("wit").filter((name) => name.endsWith(".wit"));
const texts = files.map((name) => readFileSync(`wit/${name}`, "utf8"));
const witWorld = texts.map((text, index) => (index ? text.replace(/^package .*;/m, "") : text)).join("\n");

try {
  // A plugin serves no requests. The engine's other features stay, so that `console.log` and `Date` work.
  const disableFeatures = http ? ["fetch-event"] : ["http", "fetch-event"];
  const { component } = await componentize({ sourcePath: resolve("app.js"), witWorld, worldName, disableFeatures });
  writeFileSync(output, component);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
