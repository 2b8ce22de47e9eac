"""Says what workspace an agent gets. wit/provision.wit describes the plan."""

from wit_world.imports.fs import Dir
from wit_world.imports.provision import Plan, Request

from paddock import failure


def decide(request: Request, repository: Dir | None) -> Plan | None:
    """`None` leaves the request to the next plugin, and a failure refuses it."""
    if not request.agent.startswith("review-"):
        return None
    if repository is None:
        raise failure("nothing_to_review", "a reviewer needs a repository")
    plan = Plan("git-worktree")
    plan.read_only()
    plan.expire_after(24 * 60 * 60)
    return plan
