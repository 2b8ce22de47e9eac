// Connects plugin.js to the host. There is no need to change this file.
import { guarded } from "./paddock.js";
import { TOOLS } from "./plugin.js";

/** @type {typeof import("paddock:plugin/tools@0.1.0")} */
export const tools = {
  describe: () =>
    Object.entries(TOOLS).map(([name, { description, readOnly, schema }]) => ({
      name,
      description,
      inputSchema: JSON.stringify(schema),
      hints: [["read-only", String(readOnly)]],
    })),
  call: (name, input, dir) => [{ tag: "text", val: guarded(() => TOOLS[name].run(JSON.parse(input), dir)) }],
};
