"""Who may look, and who may command. Whoever commands, steers the vehicle."""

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

_RELAYED = ("Forwarded", "X-Forwarded-For", "X-Real-IP", "Via")


def read_token(path: Path | None) -> str:
    """The file's, which is made if need be; or one for this run alone."""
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
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


class Access:
    def __init__(self, host: str, token: str) -> None:
        own = socket.gethostname().lower()
        self._names, self._token = {"localhost", host.lower(), own, f"{own}.local"}, token

    def refusal(self, headers: Mapping[str, str]) -> str:
        """Why a request is not answered at all. Another site's page could reach us under a name of its own."""
        host = headers.get("Host", "")
        try:
            if (name := urlsplit("//" + host).hostname or "") not in self._names:
                ipaddress.ip_address(name)
        except ValueError:
            return "this display is not known by that name; use its IP address"
        is_foreign = headers.get("Origin", f"http://{host}").partition("://")[2] != host
        is_foreign |= headers.get("Sec-Fetch-Site") in ("cross-site", "same-site") and (
            headers.get("Sec-Fetch-Mode") != "navigate"
        )
        return "pages from other origins are refused" if is_foreign else ""

    def may_command(self, peer: str, headers: Mapping[str, str]) -> bool:
        if is_loopback(peer) and not any(name in headers for name in _RELAYED):
            return True
        given = headers.get("Authorization", "").encode(errors="replace")
        return hmac.compare_digest(given, f"Bearer {self._token}".encode())
