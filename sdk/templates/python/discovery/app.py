"""Connects plugin.py to the host. There is no need to change this file."""

from wit_world import exports
from wit_world.exports.discovery import Verdict, Verdict_Pass, Verdict_Repository
from wit_world.imports.fs import Dir

import plugin


class Discovery(exports.Discovery):
    def detect(self, directory: Dir, segments: list[str]) -> Verdict:
        system = plugin.detect(directory, segments)
        return Verdict_Pass() if system is None else Verdict_Repository(system)

    def describe(self, repository: Dir) -> list[tuple[str, str]]:
        return [("label", label) for label in plugin.labels(repository)]
