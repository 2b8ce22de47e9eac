"""A web server on loopback for the tests of the proxy: web.py ADDRESS DIRECTORY [CERTIFICATE KEY]

It prints its port, serves DIRECTORY, and adds the head of each request to DIRECTORY/../seen-PORT.
It also plays the user's own proxy, which answers for every host by itself.
"""

import os
import ssl
import sys
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class Handler(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def parse_request(self):
        is_sound = super().parse_request()
        seen = Path(self.directory).parent / f"seen-{self.server.server_port}"
        with seen.open("a") as log:
            log.write(f"{self.requestline}\n{self.headers if is_sound else ''}")
        return is_sound

    def do_CONNECT(self):
        self.send_response(200)
        self.end_headers()

    def do_GET(self):
        if self.headers["Upgrade"] == "websocket":
            self.echo_lines()
        elif self.path.startswith("/redirect/"):
            self.send_response(302)
            self.send_header("Location", self.path.removeprefix("/redirect/"))
            self.send_header("Content-Length", "0")
            self.end_headers()
        elif self.path == "/stream":
            self.stream()
        else:
            super().do_GET()

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def echo_lines(self):
        self.send_response(101)
        self.send_header("Connection", "Upgrade")
        self.send_header("Upgrade", self.headers["Upgrade"])
        self.end_headers()
        self.wfile.writelines(self.rfile)
        self.close_connection = True

    def stream(self):
        """The second part is sent only once the client shows that it has the first."""
        self.send_response(200)
        self.send_header("Transfer-Encoding", "chunked")
        self.end_headers()
        self.wfile.write(b"6\r\nfirst\n\r\n")
        while not (Path(self.directory).parent / "app/got-first").exists():
            time.sleep(0.01)
        self.wfile.write(b"7\r\nsecond\n\r\n0\r\n\r\n")

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    def server_bind(self):
        """The usual one looks up the name of its address."""
        self.socket.bind(self.server_address)
        self.server_port = self.socket.getsockname()[1]

    def handle_error(self, *_):
        pass


address, directory, *identity = sys.argv[1:]
server = Server((address, 0), partial(Handler, directory=os.path.abspath(directory)))
if identity:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*identity)
    server.socket = context.wrap_socket(server.socket, server_side=True)
print(server.server_port, flush=True)
server.serve_forever()
