"""Runs a server in a network of its own, and lets the test in: way_in.py COMMAND…

Start it in a new network namespace, with a listening socket from outside as stdin. It turns loopback
on, and passes each connection to that socket on to the address that the server prints.
"""

import contextlib
import fcntl
import socket
import struct
import subprocess
import sys
import threading

SET_INTERFACE_FLAGS = 0x8914
UP = 1


def pump(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
        sink.shutdown(socket.SHUT_WR)


listener = socket.socket(fileno=0)
# bubblewrap has done this itself, and leaves no right to do it again.
with socket.socket() as control, contextlib.suppress(PermissionError):
    fcntl.ioctl(control, SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP))

server = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True)
line = server.stdout.readline()
print(line, end="", flush=True)
port = int(line.rpartition(":")[2])
while True:
    outer, _ = listener.accept()
    inner = socket.create_connection(("127.0.0.1", port))
    for ends in [(outer, inner), (inner, outer)]:
        threading.Thread(target=pump, args=ends, daemon=True).start()
