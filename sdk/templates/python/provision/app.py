"""Connects plugin.py to the host. There is no need to change this file."""

from wit_world import exports
from wit_world.imports.fs import Dir
from wit_world.imports.provision import Plan, Request

import plugin


class Provisioner(exports.Provisioner):
    def decide(self, request: Request, repository: Dir | None) -> Plan | None:
        return plugin.decide(request, repository)
