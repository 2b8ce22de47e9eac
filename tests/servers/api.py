"""An API on loopback for the tests of plugins' requests: api.py ADDRESS

It prints its port. Beside answers that go wrong in various ways, it lists the repositories of the
organisation `acme` as GitHub does, and those of the group `acme/tools` as GitLab does.
"""

import json
import sys
import threading
import time
from urllib.parse import parse_qsl, urlencode, urlsplit

from loopback import Handler, Server

REPOSITORIES = 230
ARCHIVED = 7


class Api(Handler):
    has_limited = False

    def serve(self) -> None:
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        match url.path.split("/")[1:]:
            case ["echo"]:
                headers = {name.lower(): value for name, value in self.headers.items()}
                seen = {"method": self.command, "headers": headers, "length": len(self.body)}
                self.answer(200, {"X-Echo": headers.get("authorization", "")}, json.dumps(seen).encode())
            case ["redirect", status]:
                self.answer(int(status), {"Location": query.get("to", self.path)})
            case ["bytes", length]:
                self.answer(200, {}, b"x" * int(length))
            case ["cut"]:
                self.answer(200, {"Content-Length": "100"}, b"half")
            case ["stall", where]:
                if where == "body":
                    self.answer(200, {"Content-Length": "100"}, b"half")
                threading.Event().wait()
            case ["orgs", "acme", "repos"]:
                self.list_page(query, ["clone_url", "ssh_url", "archived"], "github.com/acme")
            case ["api", "v4", "groups", "acme%2Ftools", "projects"]:
                self.list_gitlab_page(query)
            case ["orgs", "used-up", "repos"]:
                reset = str(int(time.time()) + 3600)
                self.answer(403, {"X-RateLimit-Remaining": "0", "X-RateLimit-Reset": reset})
            case ["orgs", "secondary", "repos"]:
                self.answer(403, {"X-RateLimit-Remaining": "9"}, b'{"message": "a secondary rate limit"}')
            case ["orgs", "forbidden", "repos"]:
                self.answer(403, {"X-RateLimit-Remaining": "9"}, b'{"message": "Forbidden"}')
            case _:
                self.answer(404, {}, b'{"message": "Not Found"}')

    def list_gitlab_page(self, query: dict[str, str]) -> None:
        """The first request for the second page meets a rate limit."""
        if query.get("page") == "2" and not Api.has_limited:
            Api.has_limited = True
            self.answer(429, {"Retry-After": "1"}, b"Retry later")
        else:
            self.list_page(query, ["http_url_to_repo", "ssh_url_to_repo"], "gitlab.com/acme/tools")

    def list_page(self, query: dict[str, str], fields: list[str], place: str) -> None:
        numbers = [n for n in range(REPOSITORIES) if n != ARCHIVED or query.get("archived") != "false"]
        size = min(int(query.get("per_page", 20)), 100)
        page = int(query.get("page", 1))
        pages = {"first": 1}
        if page > 1:
            pages["prev"] = page - 1
        if page * size < len(numbers):
            pages["next"] = page + 1
        base = f"http://{self.headers['Host']}{urlsplit(self.path).path}"
        links = [f'<{base}?{urlencode(query | {"page": str(to)})}>; rel="{rel}"' for rel, to in pages.items()]
        ssh = "git@" + place.replace("/", ":", 1)
        listed = [
            dict(zip(fields, [f"https://{place}/r{n}.git", f"{ssh}/r{n}.git", n == ARCHIVED]))
            for n in numbers[(page - 1) * size : page * size]
        ]
        self.answer(200, {"Link": ", ".join(links)}, json.dumps(listed).encode())


server = Server((sys.argv[1], 0), Api)
print(server.server_port, flush=True)
server.serve_forever()
