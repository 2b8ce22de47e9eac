"""Says which repository a URL names."""

from wit_world.exports.forge import Url

from paddock import Location, failure


def parse(url: Url) -> Location | None:
    """`None` leaves the URL to the next plugin."""
    match url.segments:
        case ["browse", _]:
            raise failure("not_a_repository_page", "this is a team's page")
        case ["browse", team, repo, *_] | [team, repo]:
            return Location("git.example.com", [team], repo)
        case _:
            return None
