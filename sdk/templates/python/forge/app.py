"""Connects plugin.py to the host. There is no need to change this file."""

from componentize_py_types import Err, Ok, Result
from wit_world import exports
from wit_world.exports.forge import Location, Url
from wit_world.imports.types import Failure

import plugin

Answer = Result[Location | None, Failure]


def answer(url: Url) -> Answer:
    try:
        found = plugin.parse(url)
    except Err as refusal:
        return refusal
    if found is None:
        return Ok(None)
    return Ok(
        Location(
            server=found.server,
            namespace=found.namespace,
            repo=found.repo.removesuffix(".git"),
            https_url=found.https_url,
            ssh_url=found.ssh_url,
            attributes=[("case", "insensitive")] if found.ignores_case else [],
        )
    )


class Forge(exports.Forge):
    def parse(self, urls: list[Url]) -> list[Answer]:
        return [answer(url) for url in urls]
