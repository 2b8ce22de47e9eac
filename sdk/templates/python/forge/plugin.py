"""Says which repository a URL names, and which of its pages."""

from urllib.parse import quote

from wit_world.exports.forge import Url

from paddock import Location, Page, failure


def parse(url: Url) -> Location | None:
    """`None` leaves the URL to the next plugin."""
    match url.segments:
        case ["browse", _]:
            raise failure("not_a_repository_page", "this is a team's page")
        case ["browse", team, repo, *_] | [team, repo]:
            return Location("git.example.com", [team], repo)
        case _:
            return None


def page(url: Url, location: Location) -> Page | None:
    """What the URL shows. If a ref holds a slash, the host finds where it ends."""
    match url.segments[3:]:
        case ["files", ref]:
            return Page("directory", ref)
        case ["files", ref, *path]:
            line = (url.fragment or "").removeprefix("L")
            first = int(line) if line.isdecimal() else None
            return Page("file", ref, "/".join(path), first)
        case ["reviews", number, *_] if number.isdecimal():
            return Page("review", number=int(number))
        case _:
            return None


def link(url: Url, location: Location, page: Page) -> str | None:
    """The address of a page, or `None` if the forge has no such page."""
    names = quote(f"{location.namespace[0]}/{location.repo}")
    home = f"https://git.example.com/browse/{names}"
    match page.kind:
        case "file" | "directory" if page.ref:
            place = f"{page.ref}/{page.path}" if page.path else page.ref
            line = f"#L{page.line}" if page.line else ""
            return f"{home}/files/{quote(place)}{line}"
        case "review":
            return f"{home}/reviews/{page.number}"
        case _:
            return None


def review_ref(url: Url, location: Location, page: Page) -> str | None:
    """The ref that has a review's commits."""
    return f"refs/reviews/{page.number}/head"
