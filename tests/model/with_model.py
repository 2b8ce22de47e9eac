#!/usr/bin/env python3
"""Runs a command beside the scripted model: with_model.py PORT LOG COMMAND…

Start it in a network namespace that has nothing but loopback. It refuses to run anywhere else,
since a real client would call its maker's servers.
"""

import subprocess
import sys
import threading
from http.server import ThreadingHTTPServer
from pathlib import Path

from mock_model import Handler


def has_route_out() -> bool:
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    return any(not route.startswith("lo\t") for route in routes)


def main() -> int:
    port, log, *command = sys.argv[1:]
    if has_route_out():
        sys.exit("this network has more than loopback")
    Handler.log = Path(log)
    with ThreadingHTTPServer(("127.0.0.1", int(port)), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        return subprocess.run(command, stdin=subprocess.DEVNULL, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
