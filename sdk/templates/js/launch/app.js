// Connects plugin.js to the host. There is no need to change this file.
import { guarded } from "./paddock.js";
import { needs } from "./plugin.js";

/** @type {typeof import("paddock:plugin/launcher@0.1.0")} */
export const launcher = { needs: (request, workspace) => guarded(() => needs(request, workspace)) };
