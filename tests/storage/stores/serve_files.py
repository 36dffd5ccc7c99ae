"""An FTP or SFTP server on 127.0.0.1: python serve_files.py PROTOCOL PORT FOLDER PASSWORD"""

import asyncio
import sys


def serve_ftp(port, folder, password):
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.servers import FTPServer

    class Handler(FTPHandler):
        def ftp_RETR(self, file):
            if "/congested/" in file:
                return self.respond("425 Cannot open the data connection")
            return super().ftp_RETR(file)

    FTPHandler.authorizer, FTPHandler.auth_failed_timeout = DummyAuthorizer(), 0.01
    FTPHandler.authorizer.add_user("writer", password, folder, perm="elradfmw")
    FTPHandler.authorizer.add_user("reader", password, folder, perm="elr")
    FTPServer(("127.0.0.1", port), Handler).serve_forever()


async def serve_sftp(port, folder, password):
    import asyncssh

    class Login(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, _, given):
            return given == password

    class ReadOnly(asyncssh.SFTPServer):
        def open(self, path, flags, attributes):
            return self.mkdir() if flags & asyncssh.FXF_WRITE else super().open(path, flags, attributes)

        def mkdir(self, *_):
            raise asyncssh.SFTPPermissionDenied("Permission denied")

    def files(channel):
        return (asyncssh.SFTPServer if channel.get_extra_info("username") == "writer" else ReadOnly)(
            channel, chroot=folder
        )

    keys = [asyncssh.generate_private_key("ssh-ed25519")]
    await asyncssh.listen("127.0.0.1", port, server_factory=Login, server_host_keys=keys, sftp_factory=files)
    await asyncio.Event().wait()


if __name__ == "__main__":
    protocol, port, folder, password = sys.argv[1:]
    if protocol == "ftp":
        serve_ftp(int(port), folder, password)
    else:
        asyncio.run(serve_sftp(int(port), folder, password))
