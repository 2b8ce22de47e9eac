// Connects plugin.js to the host. There is no need to change this file.
import { guarded } from "./paddock.js";
import { detect, labels } from "./plugin.js";

/** @type {typeof import("paddock:plugin/discovery@0.1.0")} */
export const discovery = {
  detect(directory, segments) {
    const system = guarded(() => detect(directory, segments));
    return system ? { tag: "repository", val: system } : { tag: "pass" };
  },
  describe: (repository) => guarded(() => labels(repository)).map((label) => ["label", label]),
};
