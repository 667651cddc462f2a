"""Two-way links to other equipment: a serial device, TCP or UDP, from either end.

None of them waits or queues. What cannot be sent now is dropped, because a late heading is worse than none.
"""

import contextlib
import os
import socket
import time
from typing import Any, Protocol
from urllib.parse import urlsplit

import serial

from drivers.udp import datagram_socket

_SCHEMES = ("tcp", "socket", "udp")
_READ_BYTES = 65_535
_CONNECT_S = 1.0
_UNACKNOWLEDGED_MS = 1_500  # after which a connection is given up, with all that it has not delivered
_MOST_CLIENTS = 16
_SENDER_KEPT_S = 5.0  # a UDP sender is still answered for so long after another was heard in its place
_MOST_DATAGRAMS = 1_000  # in one read
_MOST_WAITING_BYTES = 64  # in a serial port's own buffer


class Link(Protocol):
    """An open link. Each method raises one of `ports.PORT_ERRORS` if the link is lost."""

    def write(self, data: bytes) -> None:
        """Send `data` now, or drop it."""

    def read(self) -> bytes:
        """Return what has arrived, if anything."""

    def close(self) -> None:
        """Release the device or the socket."""


def check_link(url: str) -> tuple[str, int]:
    """Return the URL's host and port. Raises ValueError unless it is a network address."""
    parts = urlsplit(url)
    if parts.scheme not in _SCHEMES or not parts.hostname or not parts.port:
        raise ValueError('should be a device, or like "tcp://127.0.0.1:20220" or "udp://127.0.0.1:10110"')
    return parts.hostname, parts.port


def open_link(url: str, baud: int, listens: bool = False) -> Link:
    """Open a device or a network address. The address is the other end's, or our own if the link `listens`."""
    if "://" not in url:
        return _SerialLink(url, baud)
    address = check_link(url)
    if url.startswith("udp"):
        return _UdpLink(address, listens)
    if listens:
        return _TcpServer(address)
    return _TcpLink(socket.create_connection(address, _CONNECT_S))


class _SerialLink:
    """A serial device or a pty."""

    def __init__(self, path: str, baud: int) -> None:
        self._port = serial.Serial(path, baud, timeout=0)

    def write(self, data: bytes) -> None:
        if self._port.out_waiting <= _MOST_WAITING_BYTES:
            try:
                os.write(self._port.fileno(), data)
            except BlockingIOError:  # nobody has read for a long time
                self._port.reset_output_buffer()

    def read(self) -> bytes:
        return bytes(self._port.read(_READ_BYTES))

    def close(self) -> None:
        self._port.close()


class _UdpLink:
    """A UDP socket. One that listens writes to all who sent lately, since the latest may not be the autopilot."""

    def __init__(self, address: tuple[str, int], listens: bool) -> None:
        self._socket, resolved = datagram_socket(address, listens)
        self._listens = listens
        self._destinations: dict[Any, float] = {} if listens else {resolved: 0.0}  # and when each was last heard

    def write(self, data: bytes) -> None:
        for destination in self._destinations:
            with contextlib.suppress(BlockingIOError):
                self._socket.sendto(data, destination)

    def read(self) -> bytes:
        data = b""
        with contextlib.suppress(BlockingIOError):
            for _ in range(_MOST_DATAGRAMS):
                datagram, sender = self._socket.recvfrom(_READ_BYTES)
                data += datagram
                if self._listens:
                    self._add_sender(sender)
        return data[-_READ_BYTES:]

    def _add_sender(self, sender: Any) -> None:
        now_s = time.monotonic()
        self._destinations.pop(sender, None)
        recent = [(other, at_s) for other, at_s in self._destinations.items() if now_s - at_s < _SENDER_KEPT_S]
        self._destinations = dict([*recent, (sender, now_s)][-_MOST_CLIENTS:])

    def close(self) -> None:
        self._socket.close()


class _TcpLink:
    """One TCP connection, made from either end."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if hasattr(socket, "TCP_USER_TIMEOUT"):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_MS)

    def write(self, data: bytes) -> None:
        if self._socket.send(data) < len(data):
            raise ConnectionError("the other end does not read")

    def read(self) -> bytes:
        try:
            data = self._socket.recv(_READ_BYTES)
        except BlockingIOError:
            return b""
        if not data:
            raise ConnectionError("disconnected")
        return data

    def close(self) -> None:
        self._socket.close()


class _TcpServer:
    """A listening TCP socket. Every client is sent the same, and one that fails is dropped."""

    def __init__(self, address: tuple[str, int]) -> None:
        host, _ = address
        self._socket = socket.create_server(address, family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        self._socket.setblocking(False)
        self._clients: list[_TcpLink] = []

    def write(self, data: bytes) -> None:
        for client in self._accepted():
            try:
                client.write(data)
            except OSError:
                self._drop(client)

    def read(self) -> bytes:
        data = b""
        for client in self._accepted():
            try:
                data += client.read()
            except OSError:
                self._drop(client)
        return data

    def close(self) -> None:
        for client in list(self._clients):
            self._drop(client)
        self._socket.close()

    def _accepted(self) -> list[_TcpLink]:
        """Accept a waiting client, if there is one, in place of the oldest if need be. Return all the clients."""
        with contextlib.suppress(OSError):
            connection, _ = self._socket.accept()
            self._clients.append(_TcpLink(connection))
        if len(self._clients) > _MOST_CLIENTS:
            self._drop(self._clients[0])
        return list(self._clients)

    def _drop(self, client: _TcpLink) -> None:
        self._clients.remove(client)
        client.close()
