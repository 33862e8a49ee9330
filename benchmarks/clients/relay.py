"""Gives a client an address of its own in Squid's log: few of them can be told to bind one."""

import re
import socket
import socketserver
import threading
from contextlib import suppress

_FOR_THE_ORIGIN = re.compile(rb"(GET http://|HEAD http://|CONNECT )\w+\.origin\.test[:/]")


class Relay(socketserver.ThreadingTCPServer):
    """Passes connections for the origin to Squid, from `address`."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, squid_port, address):
        super().__init__(("127.0.0.1", 0), None)
        self.port = self.server_address[1]
        self.url = f"http://127.0.0.1:{self.port}"
        self._squid_port, self._address = squid_port, address

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, client, _):
        with suppress(OSError):
            if not _FOR_THE_ORIGIN.match(client.recv(256, socket.MSG_PEEK)):
                return  # a browser's call to its maker
            source = (self._address, 0)
            with socket.create_connection(("127.0.0.1", self._squid_port), source_address=source) as squid:
                for side in (client, squid):
                    side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=_pass_on, args=(squid, client), daemon=True).start()
                _pass_on(client, squid)


def _pass_on(sender, receiver):
    with suppress(OSError):
        while data := sender.recv(1 << 18):
            receiver.sendall(data)
    with suppress(OSError):
        receiver.shutdown(socket.SHUT_RDWR)
