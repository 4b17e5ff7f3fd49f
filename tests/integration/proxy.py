"""A loopback TCP relay that a test can break, to cut a daemon off from etcd."""

import contextlib
import socket
import threading


class Proxy:
    """`rewrite` may change each piece that the server sends."""

    def __init__(self, url):
        self.port = int(url.rsplit(":", 1)[1])
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}"
        self.requests_pass = True
        self.replies_pass = True
        self.rewrite = None
        self.sockets = []
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                try:
                    far = socket.create_connection(("127.0.0.1", self.port))
                except OSError:
                    near.close()
                    continue
                self.sockets += [near, far]
                for route in ((near, far, False), (far, near, True)):
                    route[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self.carry, args=route, daemon=True).start()

    def carry(self, source, target, is_reply):
        """A stream that has lost bytes stays silent for good, as after a long outage."""
        whole = True
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 20):
                whole &= self.replies_pass if is_reply else self.requests_pass
                if whole:
                    target.sendall(self.rewrite(data) if is_reply and self.rewrite else data)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def cut(self, requests=True):
        self.replies_pass = False
        self.requests_pass = not requests

    def heal(self):
        self.requests_pass = self.replies_pass = True

    def close(self):
        for sock in [self.listener, *self.sockets]:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            sock.close()
