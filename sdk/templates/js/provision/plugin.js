// Says what workspace an agent gets. wit/provision.wit describes the plan.
import { Plan } from "paddock:plugin/provision@0.1.0";

import { failure } from "./paddock.js";

/**
 * `undefined` leaves the request to the next plugin, and a failure refuses it.
 * @param {import("paddock:plugin/provision@0.1.0").Request} request
 * @param {import("paddock:plugin/fs@0.1.0").Dir | undefined} repository
 */
export function decide(request, repository) {
  if (!request.agent.startsWith("review-")) return undefined;
  if (!repository) throw failure("nothing_to_review", "a reviewer needs a repository");
  const plan = new Plan("git-worktree");
  plan.readOnly();
  plan.expireAfter(24n * 60n * 60n);
  return plan;
}
