// Tools for agents. The host checks each call against the tool's schema.
// With `network` in plugin.toml, an `async run` can `await fetch(url)`.
import { readText } from "./paddock.js";

/**
 * @typedef {object} Tool
 * @property {string} description
 * @property {boolean} readOnly
 * @property {object} schema
 * @property {(args: any, dir: import("paddock:plugin/fs@0.1.0").Dir) => string | Promise<string>} run
 */

/** @type {Record<string, Tool>} */
export const TOOLS = {
  my_plugin: {
    description: "Counts the words in a text file.",
    readOnly: true,
    schema: {
      type: "object",
      properties: { path: { type: "string" } },
      required: ["path"],
      additionalProperties: false,
    },
    run({ path }, dir) {
      const words = readText(dir, path).match(/\S+/g) ?? [];
      return `${words.length} words`;
    },
  },
};
