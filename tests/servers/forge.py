"""A forge on loopback: forge.py ADDRESS DIRECTORY

It prints its port, and serves the repositories in DIRECTORY through `git http-backend`, with Git LFS.
Like GitLab, it redirects a URL that lacks `.git`. Anyone may read `public/`; all else needs `dev:s3cret`.
Each request's line and `Authorization` go to DIRECTORY/seen-PORT.
"""

import base64
import json
import os
import subprocess
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

CREDENTIALS = "Basic " + base64.b64encode(b"dev:s3cret").decode()
address, root = sys.argv[1], Path(sys.argv[2]).resolve()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def serve(self):
        body = self.read_body()
        with (root / f"seen-{self.server.server_port}").open("a") as log:
            log.write(f"{self.requestline} {self.headers['Authorization']}\n")
        path, _, query = self.path.partition("?")
        if path.startswith("/moved/"):
            self.answer(301, Location=f"http://{unquote(self.path.removeprefix('/moved/'))}")
        elif ".git/" not in path:
            self.answer(301, Location=self.path.replace("/info/", ".git/info/"))
        elif not path.startswith("/public/") and self.headers["Authorization"] != CREDENTIALS:
            self.answer(401, WWW_Authenticate='Basic realm="forge"')
        elif "/info/lfs/" in path:
            self.serve_lfs(path, body)
        else:
            self.serve_git(path, query, body)

    do_GET = do_POST = do_PUT = serve

    def read_body(self):
        if self.headers["Transfer-Encoding"] != "chunked":
            return self.rfile.read(int(self.headers["Content-Length"] or 0))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body

    def serve_git(self, path, query, body):
        variables = {
            "GIT_PROJECT_ROOT": str(root),
            "GIT_HTTP_EXPORT_ALL": "1",
            "REMOTE_USER": "dev",
            "REQUEST_METHOD": self.command,
            "PATH_INFO": path,
            "QUERY_STRING": query,
            "CONTENT_TYPE": self.headers["Content-Type"] or "",
            "HTTP_CONTENT_ENCODING": self.headers["Content-Encoding"] or "",
            "HTTP_GIT_PROTOCOL": self.headers["Git-Protocol"] or "",
        }
        backend = subprocess.run(
            ["git", "http-backend"], input=body, env=os.environ | variables, capture_output=True, check=False
        )
        head, _, content = backend.stdout.partition(b"\r\n\r\n")
        headers = dict(line.split(": ", 1) for line in head.decode().splitlines())
        self.answer(int(headers.get("Status", "200")[:3]), content, Content_Type=headers.get("Content-Type", ""))

    def serve_lfs(self, path, body):
        directory, _, name = path.rpartition("/")
        store = root / "lfs"
        store.mkdir(exist_ok=True)
        if name == "batch":
            request = json.loads(body)
            for entry in request["objects"]:
                link = {"href": f"http://{self.headers['Host']}{directory}/{entry['oid']}"}
                entry["actions"] = {request["operation"]: link}
            answer = json.dumps({"objects": request["objects"]}).encode()
            self.answer(200, answer, Content_Type="application/vnd.git-lfs+json")
        elif self.command == "PUT":
            (store / name).write_bytes(body)
            self.answer(200)
        elif (store / name).is_file():
            self.answer(200, (store / name).read_bytes())
        else:
            self.answer(404)

    def answer(self, status, content=b"", **headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), value)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    def server_bind(self):
        """The usual one looks up the name of its address."""
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]


server = Server((address, 0), Handler)
print(server.server_port, flush=True)
server.serve_forever()
