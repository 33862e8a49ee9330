"""Gives a client an address of its own in Squid's log: none of them can be told to bind one."""

import re
import socket
import socketserver
import threading
from contextlib import suppress

_FOR_THE_ORIGIN = re.compile(rb"GET http://\w+\.origin\.test(:80)?/")


class Relay(socketserver.ThreadingTCPServer):
    """Passes requests for the origin to Squid, from `address`. Beyond `most_requests` it sets `cut_off`."""

    daemon_threads = True
    request_queue_size = 128

    def __init__(self, squid_port, address, most_requests=None):
        super().__init__(("127.0.0.1", 0), None)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.requests = 0
        self.cut_off = threading.Event()
        self._squid_port, self._address, self._most_requests = squid_port, address, most_requests
        self._counting = threading.Lock()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, client, _):
        source = (self._address, 0)
        with socket.create_connection(("127.0.0.1", self._squid_port), source_address=source) as squid:
            for side in (client, squid):
                side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=_pass_replies, args=(squid, client), daemon=True).start()
            with suppress(OSError), client.makefile("rb") as lines:
                head = b""
                for line in lines:  # no request has a body
                    head += line
                    if not _FOR_THE_ORIGIN.match(head):
                        break  # a browser's call to its maker
                    if not line.strip():
                        if self._admits_another():
                            squid.sendall(head)
                        head = b""
            with suppress(OSError):
                squid.shutdown(socket.SHUT_RDWR)

    def _admits_another(self):
        with self._counting:
            if self.requests == self._most_requests:
                self.cut_off.set()
                return False
            self.requests += 1
            return True


def _pass_replies(squid, client):
    with suppress(OSError):
        while data := squid.recv(1 << 18):
            client.sendall(data)
    with suppress(OSError):
        client.shutdown(socket.SHUT_RDWR)
