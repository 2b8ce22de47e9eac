"""What a hosted registry has around docker-registry, on loopback: registry_front.py ADDRESS REGISTRY

It prints the port of a front that passes requests on to REGISTRY, but only with a token. A second
server gives the tokens, and stands in for the storage to which the front redirects downloads.
The file seen-storage leads to the requests that this one has had.
The word in the file `fault` makes them misbehave.
"""

import base64
import http.client
import json
import sys
import threading
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from loopback import Handler, Server

ADDRESS, REGISTRY = sys.argv[1:]
LOGIN = "Basic " + base64.b64encode(b"dev:hunter2").decode()
IDENTITY_TOKEN = "identity-of-dev"


def fault() -> str:
    file = Path("fault")
    return file.read_text() if file.exists() else ""


class Relay(Handler):
    def ask_registry(self) -> tuple[int, dict[str, str], bytes]:
        connection = http.client.HTTPConnection(REGISTRY)
        connection.request(self.command, self.path, self.body, dict(self.headers))
        response = connection.getresponse()
        headers = dict(response.getheaders())
        headers.pop("Transfer-Encoding", None)
        return response.status, headers, response.read()


class Front(Relay):
    """A token is the scope that it was given for."""

    def serve(self) -> None:
        token = self.headers["Authorization"] or ""
        action = "pull" if self.command in ("GET", "HEAD") else "push"
        if not token.startswith("Bearer repository:") or action not in token:
            self.answer(401, {"WWW-Authenticate": f'Bearer realm="{STORAGE}/token",service="front"'})
        elif self.command == "GET" and "/blobs/" in self.path:
            self.answer(307, {"Location": STORAGE + self.path})
        else:
            status, headers, body = self.ask_registry()
            if fault() == "manifest":
                body = body.replace(b"title", b"tilte")
            self.answer(status, headers, body)


class Storage(Relay):
    def serve(self) -> None:
        if self.path.startswith("/token"):
            self.give_token()
            return
        status, headers, body = self.ask_registry()
        if fault().startswith("unsized"):
            del headers["Content-Length"]
        if fault().endswith("cut"):
            body = body[: len(body) // 2]
        elif fault().endswith("long"):
            body += bytes(2 << 20)
        elif fault() == "changed":
            body = body[:-1] + b"?"
        elif fault() == "challenge":
            status, body = 401, b""
            headers = {"WWW-Authenticate": f'Bearer realm="{STORAGE}/token-of-storage"'}
        self.answer(status, headers, body)

    def give_token(self) -> None:
        """Anybody may pull what is under public/."""
        fields = parse_qs(self.body.decode() or urlsplit(self.path).query)
        scope = fields["scope"][0]
        if fields.get("service") != ["front"]:
            self.answer(400, {})
        elif fields.get("refresh_token") == [IDENTITY_TOKEN]:
            self.answer(200, {}, json.dumps({"access_token": scope}).encode())
        elif self.headers["Authorization"] == LOGIN or ("public/" in scope and "push" not in scope):
            self.answer(200, {}, json.dumps({"token": scope}).encode())
        else:
            self.answer(401, {})


front = Server((ADDRESS, 0), Front)
storage = Server(("127.0.0.2", 0), Storage)
STORAGE = f"http://127.0.0.2:{storage.server_port}"
Path("seen-storage").symlink_to(f"seen-{storage.server_port}")
threading.Thread(target=storage.serve_forever, daemon=True).start()
print(front.server_port, flush=True)
front.serve_forever()
