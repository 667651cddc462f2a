"""The page and its four routes. A page asks and is answered, so nothing queues for one that is slow or gone."""

import asyncio
import json
import signal
import socket
import time
from collections.abc import Awaitable, Callable
from importlib.resources import files

from aiohttp import web

from guidance.daemon.control import MAX_REQUEST_BYTES
from guidance.operator.display.access import Access, is_loopback
from guidance.operator.display.layers import LAYERS
from guidance.operator.display.listener import Listener, Source
from guidance.protocol.commands import Question, parse_command
from guidance.util.errors import InputError

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_MOST_COMMANDS = 4  # waiting for the daemon at once

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Routes:
    def __init__(self, source: Source, listener: Listener, access: Access) -> None:
        self._source, self._picture, self._lock, self._access = source, listener.picture, listener.lock, access
        self._files = {it.name: it.read_bytes() for it in (files(__package__) / "page").iterdir() if it.is_file()}
        self._commanding = asyncio.Semaphore(_MOST_COMMANDS)

    def application(self) -> web.Application:
        application = web.Application(middlewares=[self._guard], client_max_size=4 * MAX_REQUEST_BYTES)
        gets = {"/helm": self._helm, "/picture": self._changes, "/map": self._map, "/{name:[a-z.]*}": self._file}
        application.add_routes([web.post("/command", self._command), *(web.get(*it) for it in gets.items())])
        return application

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        refusal = self._access.refusal(request.headers)
        response = _refused(403, refusal) if refusal else await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def _file(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"] or "index.html") not in self._files:
            return _refused(404, "there is no such page")
        return web.Response(body=self._files[name], content_type=_TYPES[name.rpartition(".")[2]], charset="utf-8")

    async def _helm(self, _: web.Request) -> web.Response:
        with self._lock:
            return web.json_response(self._picture.helm(time.monotonic()))

    async def _changes(self, request: web.Request) -> web.Response:
        query = request.query
        held = query.get("name", ""), _count(request, "since"), query.get("trail", ""), _count(request, "points")
        with self._lock:
            changes = self._picture.changes(*held, time.monotonic())
        return web.json_response(changes | {"has_control": bool(self._source.control)})

    async def _map(self, request: web.Request) -> web.Response:
        if (layer := request.query.get("layer", "")) not in LAYERS:
            return _refused(400, f"the layers are {', '.join(LAYERS)}")
        with self._lock:
            layers, site = self._picture.layers.copy(), self._picture.site
        if not site:
            return web.Response(status=204)
        held = _count(request, "since"), request.query.get("scale", "")
        return web.Response(body=await asyncio.to_thread(layers.packed, layer, site, *held))

    async def _command(self, request: web.Request) -> web.Response:
        if not self._access.may_command(request.remote or "", request.headers):
            return _refused(401, "commands from another device need the display's token")
        if request.content_type != "application/json":  # which no other site's form can send
            return _refused(415, "a command is sent as application/json")
        try:
            command = parse_command(json.loads(await request.read()))
            json.dumps(command.keys, ensure_ascii=False).encode()
        except (ValueError, RecursionError) as error:
            return _refused(400, str(error))
        if isinstance(command, Question):
            return _refused(400, "that is a question, not a command")
        if self._commanding.locked():
            return _refused(503, "the daemon has yet to answer earlier commands")
        async with self._commanding:
            reply = await asyncio.to_thread(self._source.ask, command.keys)
        return web.json_response(reply, status=200 if reply["ok"] else 409)


def serve(source: Source, host: str, port: int, token: str) -> None:
    """Until SIGTERM or SIGINT. The address goes to standard output."""
    try:
        listening = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (")[0]
        raise InputError(f"cannot serve on {host}, port {port}: {cause}; choose another --host or --port") from error
    shown = f"{socket.gethostname()}.local" if host in ("0.0.0.0", "::", "") else f"[{host}]" if ":" in host else host
    address = f"http://{shown}:{listening.getsockname()[1]}/" + ("" if is_loopback(host) else f"#token={token}")
    with listening, Listener(source) as listener:
        asyncio.run(_serve(Routes(source, listener, Access(host, token)), listening, address))


async def _serve(routes: Routes, listening: socket.socket, address: str) -> None:
    stopping, runner = asyncio.Event(), web.AppRunner(routes.application(), access_log=None, shutdown_timeout=0.5)
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    await runner.setup()
    await web.SockSite(runner, listening).start()
    print(address, flush=True)
    await stopping.wait()
    await runner.cleanup()


def _count(request: web.Request, name: str) -> int:
    text = request.query.get(name, "")
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 16 else 0


def _refused(status: int, error: str) -> web.Response:
    return web.json_response({"ok": False, "error": error}, status=status)
