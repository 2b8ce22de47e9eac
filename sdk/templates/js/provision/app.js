// Connects plugin.js to the host. There is no need to change this file.
import { guarded } from "./paddock.js";
import { decide } from "./plugin.js";

/** @type {typeof import("paddock:plugin/provisioner@0.1.0")} */
export const provisioner = { decide: (request, repository) => guarded(() => decide(request, repository)) };
