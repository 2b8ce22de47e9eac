"""Connects plugin.py to the host. There is no need to change this file."""

from wit_world import exports
from wit_world.imports.fs import Dir
from wit_world.imports.launch import Need, Request

import plugin


class Launcher(exports.Launcher):
    def needs(self, request: Request, workspace: Dir) -> list[Need]:
        return plugin.needs(request, workspace)
