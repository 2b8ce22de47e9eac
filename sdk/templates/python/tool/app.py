"""Connects plugin.py to the host. There is no need to change this file."""

import json

from wit_world import exports
from wit_world.exports.tools import Content, Content_Text, Tool
from wit_world.imports.fs import Dir

import plugin


class Tools(exports.Tools):
    def describe(self) -> list[Tool]:
        return [
            Tool(
                name=name,
                title=None,
                description=tool["description"],
                input_schema=json.dumps(tool["schema"]),
                output_schema=None,
                hints=[("read-only", json.dumps(tool.get("read_only", False)))],
            )
            for name, tool in plugin.TOOLS.items()
        ]

    def call(self, name: str, input: str, dir: Dir) -> list[Content]:
        return [Content_Text(plugin.call(name, json.loads(input), dir))]
