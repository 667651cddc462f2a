"""CURVE keys, with which the daemon and its clients know each other and encrypt what passes between them."""

import os
from pathlib import Path

import zmq
import zmq.auth
from zmq.auth.thread import ThreadAuthenticator

from guidance.util.errors import InputError

CLIENTS = "clients"  # the folder of the public keys that are let in
_KEY_CHARACTERS = 40


def make_keys(folder: Path) -> None:
    """Write a key pair for the daemon and one for a client, readable only by their owner, into a new folder."""
    mask = os.umask(0o077)
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder}: is not empty; keys are made only in a new folder, so that none is lost")
        (folder / CLIENTS).mkdir(parents=True)
        for name in ("daemon", "client"):
            zmq.auth.create_certificates(folder, name)
        (folder / "client.key").rename(folder / CLIENTS / "client.key")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from error
    finally:
        os.umask(mask)


def check_keys(folder: Path) -> tuple[bytes, bytes]:
    """Return the daemon's public and secret key. Raises InputError unless the folder holds all that it needs."""
    pair = _pair(folder / "daemon.key_secret", needs_secret=True)
    if not [_pair(path) for path in (folder / CLIENTS).glob("*.key")]:
        raise InputError(f"{folder / CLIENTS}: holds no client's key; make them with `guidance keys`")
    return pair


def serve_with_keys(socket: zmq.Socket[bytes], folder: Path) -> ThreadAuthenticator:
    """Let only known clients in. Call this before binding, and stop what it returns before the socket's context."""
    socket.curve_publickey, socket.curve_secretkey = check_keys(folder)
    socket.curve_server = True
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    authenticator.configure_curve("*", folder / CLIENTS)
    return authenticator


def connect_with_keys(socket: zmq.Socket[bytes], folder: Path) -> None:
    """Give a socket the client's keys and the daemon's public one. Call this before connecting."""
    socket.curve_publickey, socket.curve_secretkey = _pair(folder / "client.key_secret", needs_secret=True)
    socket.curve_serverkey, _ = _pair(folder / "daemon.key")


def _pair(path: Path, needs_secret: bool = False) -> tuple[bytes, bytes]:
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path}: cannot be read as a key; make keys with `guidance keys`") from error
    if len(public) != _KEY_CHARACTERS or (needs_secret and len(secret or b"") != _KEY_CHARACTERS):
        raise InputError(f"{path}: does not hold a whole key; make keys with `guidance keys`")
    return public, secret or b""
