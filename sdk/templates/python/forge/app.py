"""Connects plugin.py to the host. There is no need to change this file."""

from collections.abc import Callable
from dataclasses import asdict, replace

from componentize_py_types import Err, Ok, Result
from wit_world import exports
from wit_world.exports.forge import Location, Url
from wit_world.exports.pages import Page
from wit_world.imports.types import Failure

import paddock
import plugin

Answer = Result[Location | None, Failure]
PageAnswer = Result[Page | None, Failure]
Question = Callable[[Url, paddock.Location, paddock.Page], str | None]


def locate(url: Url) -> paddock.Location | None:
    found = plugin.parse(url)
    return found and replace(found, repo=found.repo.removesuffix(".git"))


def answer(url: Url) -> Answer:
    try:
        found = locate(url)
    except Err as refusal:
        return refusal
    if found is None:
        return Ok(None)
    return Ok(
        Location(
            server=found.server,
            namespace=found.namespace,
            repo=found.repo,
            https_url=found.https_url,
            ssh_url=found.ssh_url,
            attributes=[("case", "insensitive")] if found.ignores_case else [],
        )
    )


def describe(url: Url) -> PageAnswer:
    try:
        location = locate(url)
        page = plugin.page(url, location) if location else None
    except Err as refusal:
        return refusal
    if page is None:
        return Ok(None)
    fields = asdict(page)
    fields["attributes"] = list(page.attributes.items())
    return Ok(Page(**fields))


def ask(question: Question, url: Url, page: Page) -> str | None:
    location = locate(url)
    fields = asdict(page)
    fields["attributes"] = dict(page.attributes)
    return question(url, location, paddock.Page(**fields)) if location else None


class Forge(exports.Forge):
    def parse(self, urls: list[Url]) -> list[Answer]:
        return [answer(url) for url in urls]


class Pages(exports.Pages):
    def describe(self, urls: list[Url]) -> list[PageAnswer]:
        return [describe(url) for url in urls]

    def link(self, repository: Url, page: Page) -> str | None:
        return ask(plugin.link, repository, page)

    def review_ref(self, repository: Url, page: Page) -> str | None:
        return ask(plugin.review_ref, repository, page)
