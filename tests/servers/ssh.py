"""An SSH server on loopback that lets anyone fetch one repository: ssh.py ADDRESS REPOSITORY

It prints its port.
"""

import asyncio
import sys
from subprocess import PIPE

import asyncssh

address, repository = sys.argv[1:]


class Open(asyncssh.SSHServer):
    def begin_auth(self, username):
        return False


async def upload_pack(session):
    git = await asyncio.create_subprocess_exec("git", "upload-pack", repository, stdin=PIPE, stdout=PIPE)
    await session.redirect(stdin=git.stdin, stdout=git.stdout, send_eof=False)
    status = await git.wait()
    await session.stdout.drain()
    session.exit(status)


async def main():
    key = asyncssh.generate_private_key("ssh-ed25519")
    server = await asyncssh.listen(
        address, 0, server_factory=Open, server_host_keys=[key], process_factory=upload_pack, encoding=None
    )
    print(server.get_port(), flush=True)
    await server.wait_closed()


asyncio.run(main())
