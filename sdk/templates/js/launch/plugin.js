// Says what a command needs. wit/launch.wit describes a need.
import { findProgram, Need } from "paddock:plugin/launch@0.1.0";

import { failure } from "./paddock.js";

/**
 * The user is asked before a need is granted. A failure refuses the command.
 * The second argument is the workspace.
 * @type {typeof import("paddock:plugin/launcher@0.1.0").needs}
 */
export const needs = (request) => {
  if (request.command[0]?.split("/").pop() !== "acme") return [];
  if (!findProgram("acme")) throw failure("acme_missing", "acme is not on your PATH");
  const need = new Need("Acme");
  need.requireNetwork();
  need.program("acme");
  need.read("~/.acme");
  need.service("ACME_URL", "https://api.acme.example", ["ACME_TOKEN"]);
  return [need];
};
