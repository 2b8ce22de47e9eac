// Connects plugin.js to the host. There is no need to change this file.
import { guardedAsync } from "./paddock.js";
import { TOOLS } from "./plugin.js";

/** @type {import("./paddock.js").MayAwait<typeof import("paddock:plugin/tools@0.1.0")>} */
export const tools = {
  describe: () =>
    Object.entries(TOOLS).map(([name, { description, readOnly, schema }]) => ({
      name,
      description,
      inputSchema: JSON.stringify(schema),
      hints: [["read-only", String(readOnly)]],
    })),
  async call(name, input, dir) {
    const text = await guardedAsync(() => TOOLS[name].run(JSON.parse(input), dir));
    return [{ tag: "text", val: text }];
  },
};
