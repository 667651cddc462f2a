"""`guidance run`, `guidance watch` and `guidance display`."""

import contextlib
import gc
import signal
import sys
from argparse import Namespace
from pathlib import Path

from guidance.config.devices import BusSection
from guidance.config.survey_config import SurveyConfig
from guidance.util.errors import needs_extra


def run(options: Namespace) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the daemon takes over, there is nothing to save
    gc.disable()  # imports make much that lasts, and little garbage
    from guidance.daemon.loop import Daemon
    from guidance.loader.setup import SurveySetup

    gc.enable()
    Daemon(SurveySetup.load(options.survey)).run()


def watch(options: Namespace) -> None:
    from guidance.operator.watch import watch

    bus = _bus(options)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        watch(bus.publish, options.keys or bus.publish_keys)


def display(options: Namespace) -> None:
    with needs_extra("display", "display"):
        from guidance.operator.display.access import read_token
        from guidance.operator.display.listener import Source
        from guidance.operator.display.server import serve

    bus = _bus(options)
    keys = options.keys or bus.keys
    source = Source(bus.publish, keys if bus.encrypt_publish else None, options.control or bus.control_address, keys)
    serve(source, options.host, options.port, read_token(options.token_file))


def _bus(options: Namespace) -> BusSection:
    """Where only an address is given, keys are taken to be for what is published too."""
    source = options.source or BusSection().publish
    if "://" in source:
        return BusSection.model_construct(publish=source, encrypt_publish=bool(options.keys))
    return SurveyConfig.read(Path(source)).sections.bus
