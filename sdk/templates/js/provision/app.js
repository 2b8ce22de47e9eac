// Connects plugin.js to the host. There is no need to change this file.
import { guardedAsync } from "./paddock.js";
import { decide } from "./plugin.js";

/** @type {import("./paddock.js").MayAwait<typeof import("paddock:plugin/provisioner@0.1.0")>} */
export const provisioner = { decide: (request, repository) => guardedAsync(() => decide(request, repository)) };
