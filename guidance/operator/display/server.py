"""The HTTP server of the page and its five routes.

A page polls, and nothing is pushed to it, so nothing queues for a page that is slow or gone.

    GET  /helm      the latest `steer` message and its age
    GET  /picture   whatever else has changed since the page last asked, except the map
    GET  /map       the changed patches of one layer, as bytes
    POST /command   an operator's command, which is passed on to the daemon
    POST /preview   what a keep-out would take from the site; nothing is passed on
"""

import asyncio
import functools
import json
import signal
import socket
import time
from collections.abc import Awaitable, Callable
from http import HTTPStatus
from importlib.resources import files

from aiohttp import web

from guidance.operator.display.access import Access, is_loopback
from guidance.operator.display.layers import LAYERS
from guidance.operator.display.listener import DaemonAddresses, Listener
from guidance.operator.display.preview import preview_keep_out
from guidance.operator.display.smallest import SMALLEST_LAYER
from guidance.operator.display.state import PageCursor
from guidance.protocol.commands import Command, KeepOut, Query, parse_command
from guidance.protocol.control import MAX_REQUEST_BYTES
from guidance.util.errors import InputError

_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_RESPONSE_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_MAX_PENDING_COMMANDS = 4  # waiting for the daemon at once
_MAX_COUNT_DIGITS = 15

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Handlers:
    """The handlers of the display's HTTP requests."""

    def __init__(self, daemon: DaemonAddresses, listener: Listener, access: Access) -> None:
        self._daemon = daemon
        self._state = listener.state
        self._lock = listener.lock
        self._access = access
        page_folder = files(__package__) / "page"
        self._files = {file.name: file.read_bytes() for file in page_folder.iterdir() if file.is_file()}
        self._command_slots = asyncio.Semaphore(_MAX_PENDING_COMMANDS)

    def application(self) -> web.Application:
        """Build the aiohttp application, in which every request passes the access rules first."""
        application = web.Application(middlewares=[self._guard], client_max_size=4 * MAX_REQUEST_BYTES)
        application.add_routes(
            [
                web.post("/command", self._command),
                web.post("/preview", self._preview),
                web.get("/helm", self._helm),
                web.get("/picture", self._changes),
                web.get("/map", self._map),
                web.get("/{name:[a-z.]*}", self._file),
            ]
        )
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        refusal = self._access.refusal(request.headers)
        response = await handler(request) if refusal is None else _refused(HTTPStatus.FORBIDDEN, refusal)
        response.headers.update(_RESPONSE_HEADERS)
        return response

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info["name"] or "index.html"
        if name not in self._files:
            return _refused(HTTPStatus.NOT_FOUND, "there is no such page")
        _, _, extension = name.rpartition(".")
        return web.Response(body=self._files[name], content_type=_CONTENT_TYPES[extension], charset="utf-8")

    async def _helm(self, _: web.Request) -> web.Response:
        with self._lock:
            return web.json_response(self._state.helm(time.monotonic()))

    async def _changes(self, request: web.Request) -> web.Response:
        cursor = PageCursor(
            state_name=request.query.get("name"),
            version=_query_count(request, "since"),
            trail_name=request.query.get("trail"),
            trail_points=_query_count(request, "points"),
        )
        with self._lock:
            changes = self._state.changes(cursor, time.monotonic())
        return web.json_response(changes | {"has_control": bool(self._daemon.control)})

    async def _map(self, request: web.Request) -> web.Response:
        layer = request.query.get("layer")
        if layer not in (*LAYERS, SMALLEST_LAYER):
            return _refused(HTTPStatus.BAD_REQUEST, f"the layers are {', '.join(LAYERS)} and {SMALLEST_LAYER}")
        packed: Callable[[int, str | None], bytes]
        with self._lock:
            site = self._state.site
            if site is None:
                return web.Response(status=HTTPStatus.NO_CONTENT)
            if layer == SMALLEST_LAYER:
                packed = self._state.smallest.copy().packed
            else:
                packed = functools.partial(self._state.layers.copy().packed, layer, site)
        body = await asyncio.to_thread(packed, _query_count(request, "since"), request.query.get("scale"))
        return web.Response(body=body)

    async def _read_command(self, request: web.Request) -> Command | web.Response:
        """Return the command that a request holds, or else the response that refuses it."""
        if not self._access.may_command(request.remote or "", request.headers):
            return _refused(HTTPStatus.UNAUTHORIZED, "commands from another device need the display's token")
        if request.content_type != "application/json":  # which no other site's form can send
            return _refused(HTTPStatus.UNSUPPORTED_MEDIA_TYPE, "a command is sent as application/json")
        try:
            command = parse_command(json.loads(await request.read()))
            json.dumps(command.body(), ensure_ascii=False).encode()  # JSON can hold lone surrogates, and UTF-8 cannot
        except (ValueError, RecursionError) as error:
            return _refused(HTTPStatus.BAD_REQUEST, str(error))
        return command

    async def _preview(self, request: web.Request) -> web.Response:
        command = await self._read_command(request)
        if isinstance(command, web.Response):
            return command
        if not isinstance(command, KeepOut):
            return _refused(HTTPStatus.BAD_REQUEST, "only a keep-out has a preview")
        with self._lock:
            site = self._state.site
            steer = self._state.helm(time.monotonic())["steer"]
        if site is None or self._command_slots.locked():
            return _refused(HTTPStatus.SERVICE_UNAVAILABLE, "there is no preview just now")
        async with self._command_slots:
            try:
                preview = await asyncio.to_thread(preview_keep_out, command, site, steer)
            except ValueError as error:
                return _refused(HTTPStatus.BAD_REQUEST, str(error))
        return web.json_response({"ok": True, "needs_confirming": preview.needs_confirming, **preview._asdict()})

    async def _command(self, request: web.Request) -> web.Response:
        command = await self._read_command(request)
        if isinstance(command, web.Response):
            return command
        if isinstance(command, Query):
            return _refused(HTTPStatus.BAD_REQUEST, "that is a question, not a command")
        if self._command_slots.locked():
            return _refused(HTTPStatus.SERVICE_UNAVAILABLE, "the daemon has yet to answer earlier commands")
        async with self._command_slots:
            reply = await asyncio.to_thread(self._daemon.ask, command.body())
        return web.json_response(reply, status=HTTPStatus.OK if reply["ok"] else HTTPStatus.CONFLICT)


def serve(daemon: DaemonAddresses, host: str, port: int, token: str) -> None:
    """Serve the display until SIGTERM or SIGINT. Its address goes to standard output."""
    try:
        server_socket = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError) as error:
        cause, _, _ = str(getattr(error, "strerror", None) or error).partition(" (")
        raise InputError(f"cannot serve on {host}, port {port}: {cause}; choose another --host or --port") from error
    _, bound_port, *_ = server_socket.getsockname()
    url = _page_url(host, bound_port, token)
    with server_socket, Listener(daemon) as listener:
        asyncio.run(_serve_until_stopped(Handlers(daemon, listener, Access(host, token)), server_socket, url))


def _page_url(host: str, port: int, token: str) -> str:
    """Return the address to open in a browser. It carries the token if other devices can reach it."""
    if host in ("0.0.0.0", "::", ""):
        name = f"{socket.gethostname()}.local"
    elif ":" in host:
        name = f"[{host}]"
    else:
        name = host
    url = f"http://{name}:{port}/"
    return url if is_loopback(host) else f"{url}#token={token}"


async def _serve_until_stopped(handlers: Handlers, server_socket: socket.socket, url: str) -> None:
    stopping = asyncio.Event()
    runner = web.AppRunner(handlers.application(), access_log=None, shutdown_timeout=0.5)
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(signal_number, stopping.set)
    await runner.setup()
    await web.SockSite(runner, server_socket).start()
    print(url, flush=True)
    await stopping.wait()
    await runner.cleanup()


def _query_count(request: web.Request, name: str) -> int:
    """Return a whole number from the query string, or 0 if it is absent or malformed."""
    text = request.query.get(name, "")
    return int(text) if text.isascii() and text.isdecimal() and len(text) <= _MAX_COUNT_DIGITS else 0


def _refused(status: HTTPStatus, error: str) -> web.Response:
    return web.json_response({"ok": False, "error": error}, status=status)
