"""Requests and lasting state. There is no need to change this file.

plugin.toml has to ask for them, with `network = […]` and `access = ["state"]`.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from wit_world.imports import http, state


@dataclass
class Response:
    """A server's whole answer. The names of its headers are in lower case."""

    status: int
    url: str
    headers: dict[str, str]
    body: bytes

    def text(self) -> str:
        return self.body.decode(errors="replace")

    def json(self) -> Any:
        return json.loads(self.body)


def request(
    url: str,
    method: str = "GET",
    headers: Mapping[str, str] | None = None,
    body: bytes = b"",
) -> Response:
    """Sends a request, and follows redirects. Any status is a response."""
    answer = http.send(http.Request(method, url, list((headers or {}).items()), body))
    return Response(answer.status, answer.url, dict(answer.headers), answer.body)


def get_state(key: str, default: Any = None) -> Any:
    """The value that an earlier call in this project kept under `key`."""
    stored = state.get(key)
    return default if stored is None else json.loads(stored)


def set_state(key: str, value: Any) -> None:
    """Keeps `value` as JSON, if this call succeeds."""
    state.set(key, json.dumps(value).encode())
