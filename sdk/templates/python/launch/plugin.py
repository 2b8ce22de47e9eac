"""Says what a command needs. wit/launch.wit describes a need."""

from wit_world.imports.fs import Dir
from wit_world.imports.launch import Need, Request, find_program

from paddock import failure


def needs(request: Request, workspace: Dir) -> list[Need]:
    """The user is asked before a need is granted. A failure refuses the command."""
    if request.command[0].rpartition("/")[2] != "acme":
        return []
    if find_program("acme") is None:
        raise failure("acme_missing", "acme is not on your PATH")
    need = Need("Acme")
    need.require_network()
    need.program("acme")
    need.read("~/.acme")
    need.service("ACME_URL", "https://api.acme.example", ["ACME_TOKEN"])
    return [need]
