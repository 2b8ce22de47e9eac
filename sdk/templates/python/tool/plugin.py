"""Tools for agents. The host checks each call against the tool's schema.

With `network` in plugin.toml, `request(url)` from services.py sends a request.
"""

from typing import Any

from wit_world.imports.fs import Dir

from paddock import read_text

TOOLS: dict[str, dict[str, Any]] = {
    "my_plugin": {
        "description": "Counts the words in a text file.",
        "read_only": True,
        "schema": {
            "type": "object",
            "properties": {"path": {"type": "string"}},
            "required": ["path"],
            "additionalProperties": False,
        },
    },
}


def call(name: str, arguments: dict[str, Any], directory: Dir) -> str:
    """Runs one of `TOOLS`, and returns its text."""
    words = read_text(directory, arguments["path"]).split()
    return f"{len(words)} words"
