"""`udp://HOST:PORT`: listen for datagrams, as much like a serial port as a reader needs."""

import contextlib
import socket
from typing import Any, Self
from urllib.parse import urlsplit

SCHEME = "udp://"
_LARGEST_BYTES = 65_535


def address_of(url: str) -> tuple[str, int]:
    """Return the URL's host and port. Raises ValueError unless it has both."""
    parts = urlsplit(url)
    if not parts.hostname or not parts.port:
        raise ValueError('should be like "udp://127.0.0.1:10110", with 0.0.0.0 as the host to hear the whole network')
    return parts.hostname, parts.port


def datagram_socket(address: tuple[str, int], listens: bool, is_shared: bool = False) -> tuple[socket.socket, Any]:
    """Make a UDP socket that never waits, and return it with the resolved address. It binds if it `listens`.

    Other programs can listen on a port that `is_shared`. All hear a broadcast, but only one hears any other datagram.
    """
    family, kind, _, _, resolved = min(socket.getaddrinfo(*address, type=socket.SOCK_DGRAM))  # IPv4 first
    udp_socket = socket.socket(family, kind)
    try:
        udp_socket.setblocking(False)
        udp_socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        udp_socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, is_shared)
        if listens:
            udp_socket.bind(resolved)
    except OSError:
        udp_socket.close()
        raise
    return udp_socket, resolved


class UdpPort:
    """A listening UDP socket with the part of a serial port's interface that `PortReader` uses."""

    def __init__(self, url: str) -> None:
        self._socket, _ = datagram_socket(address_of(url), listens=True, is_shared=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def fileno(self) -> int:
        """Return the descriptor to wait on."""
        return self._socket.fileno()

    def read(self, size: int) -> bytes:
        """Return the datagrams that are waiting, until there are `size` bytes or more. No datagram is cut."""
        data = b""
        with contextlib.suppress(BlockingIOError):
            for _ in range(size):  # bounded, as datagrams may be empty
                data += self._socket.recv(_LARGEST_BYTES)
                if len(data) >= size:
                    break
        return data

    def write(self, data: bytes) -> None:
        """Discard `data`, as a listening port has no one to write to."""
