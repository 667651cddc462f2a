"""Who may look at the display, and who may send commands through it. Whoever commands, steers the vehicle."""

import hmac
import ipaddress
import os
import re
import secrets
import socket
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from guidance.util.errors import InputError
from guidance.util.text import read_text

_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP", "Via")


def read_token(path: Path | None) -> str:
    """Return the token in a file, making the file if it is absent. With no file, the token is for this run alone."""
    token = secrets.token_urlsafe(12)
    if path is None:
        return token
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(token + "\n")
    except FileExistsError:
        token = read_text(path, most_bytes=2**20).strip()
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from error
    if not re.fullmatch(r"[\w.~-]{12,200}", token, re.ASCII):
        raise InputError(f"{path}: a token is 12 to 200 letters and digits; remove the file to have one made")
    return token


def is_loopback(host: str) -> bool:
    """Return whether a host name or an IP address can only mean this computer."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


class Access:
    """The rules for admitting HTTP requests to a display that is served on `host`."""

    def __init__(self, host: str, token: str) -> None:
        hostname = socket.gethostname().lower()
        self._own_names = {"localhost", host.lower(), hostname, f"{hostname}.local"}
        self._token = token

    def refusal(self, headers: Mapping[str, str]) -> str | None:
        """Return why a request is not answered at all, or None if it may be."""
        if not self._is_own_host(headers.get("Host", "")):
            return "this display is not known by that name; use its IP address"
        if _is_cross_origin(headers):
            return "pages from other origins are refused"
        return None

    def may_command(self, client_address: str, headers: Mapping[str, str]) -> bool:
        """Return whether a request comes straight from this computer, or else carries the token."""
        is_relayed = any(name in headers for name in _PROXY_HEADERS)
        if is_loopback(client_address) and not is_relayed:
            return True
        given = headers.get("Authorization", "").encode(errors="replace")
        return hmac.compare_digest(given, f"Bearer {self._token}".encode())

    def _is_own_host(self, host_header: str) -> bool:
        """Accept only our names and IP addresses: another site's page could reach us under a name of its own."""
        try:
            name = urlsplit("//" + host_header).hostname or ""
            if name not in self._own_names:
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _is_cross_origin(headers: Mapping[str, str]) -> bool:
    """Return whether another origin's page made the request. Following a link to the display does not count."""
    host = headers.get("Host", "")
    _, _, origin_host = headers.get("Origin", f"http://{host}").partition("://")
    if origin_host != host:
        return True
    is_from_elsewhere = headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    return is_from_elsewhere and headers.get("Sec-Fetch-Mode") != "navigate"
