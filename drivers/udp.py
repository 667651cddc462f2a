"""`udp://HOST:PORT`: listen for datagrams, as much like a serial port as a reader needs."""

import socket
from typing import Any, Self
from urllib.parse import urlsplit

SCHEME = "udp://"
_LARGEST_BYTES = 65_535


def address_of(url: str) -> tuple[str, int]:
    """Raises ValueError unless the URL has a host and a port."""
    parts = urlsplit(url)
    if not parts.hostname or not parts.port:
        raise ValueError('should be like "udp://127.0.0.1:10110", with 0.0.0.0 as the host to hear the whole network')
    return parts.hostname, parts.port


def datagram_socket(address: tuple[str, int], listens: bool) -> tuple[socket.socket, Any]:
    """One that never waits, and the address as it takes it. One that `listens` is bound to that."""
    family, kind, _, _, found = min(socket.getaddrinfo(*address, type=socket.SOCK_DGRAM))  # IPv4 first
    made = socket.socket(family, kind)
    try:
        made.setblocking(False)
        made.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        if listens:
            made.bind(found)
    except OSError:
        made.close()
        raise
    return made, found


class UdpPort:
    def __init__(self, url: str) -> None:
        self._socket = datagram_socket(address_of(url), listens=True)[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def fileno(self) -> int:
        return self._socket.fileno()

    def read(self, size: int) -> bytes:
        """The datagrams that are waiting, until there are `size` bytes. None is ever cut."""
        data = b""
        try:
            for _ in range(size):
                if len(data := data + self._socket.recv(_LARGEST_BYTES)) >= size:
                    break
        except BlockingIOError:
            pass
        return data

    def write(self, data: bytes) -> None:
        """There is no one to write to."""
