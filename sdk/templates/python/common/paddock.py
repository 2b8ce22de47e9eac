"""Helpers for Paddock plugins. There is no need to change this file."""

import json
from dataclasses import dataclass, field
from typing import Any, Protocol

from componentize_py_types import Err
from wit_world.imports import host
from wit_world.imports.types import Failure


@dataclass
class Location:
    """A repository's place, `server/namespace…/repo`, for a forge plugin.

    With neither clone URL, the host uses `https://server/namespace/repo.git`
    and `git@server:namespace/repo.git`.
    """

    server: str
    namespace: list[str]
    repo: str
    https_url: str | None = None
    ssh_url: str | None = None
    ignores_case: bool = False


@dataclass
class Page:
    """What a URL shows, for a forge plugin. `wit/pages.wit` explains the fields."""

    kind: str
    ref: str | None = None
    path: str | None = None
    line: int | None = None
    end_line: int | None = None
    number: int | None = None
    attributes: dict[str, str] = field(default_factory=dict)


class Reader(Protocol):
    def read_at(self, offset: int, max: int) -> bytes: ...


class Files(Protocol):
    def open(self, path: str) -> Reader: ...


def failure(reason: str, message: str) -> Err[Failure]:
    """The exception that refuses a call. `reason` is a snake_case code."""
    return Err(Failure(reason, message))


def settings() -> dict[str, Any]:
    """The operator's `[plugins.NAME]` table."""
    table: dict[str, Any] = json.loads(host.settings())
    return table


def read_text(directory: Files, path: str) -> str:
    """A whole file of UTF-8."""
    reader, content = directory.open(path), bytearray()
    while chunk := reader.read_at(len(content), 1 << 20):
        content += chunk
    return content.decode().removeprefix("\ufeff")
