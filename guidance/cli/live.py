"""`guidance run`, `guidance watch` and `guidance display`. Each imports only what it needs, so as to start quickly."""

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
    """Run the daemon until it is stopped."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the daemon takes over, there is nothing to save
    gc.disable()  # imports make much that lasts, and little garbage
    from guidance.daemon.loop import Daemon
    from guidance.daemon.systemd import Notifier
    from guidance.daemon.waiting import Waiter, read_when_mounted
    from guidance.loader.setup import SurveySetup

    gc.enable()
    with Notifier() as notifier:
        config = read_when_mounted(options.survey, Waiter(notifier))
        Daemon(SurveySetup(config), notifier).run()


def watch(options: Namespace) -> None:
    """Show a running daemon in the terminal until interrupted."""
    from guidance.operator.watch import watch

    bus = _bus_section(options)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        watch(bus.publish, options.keys or bus.publish_keys)


def display(options: Namespace) -> None:
    """Serve the operator's page for a running daemon until interrupted."""
    with needs_extra("display", "display"):
        from guidance.operator.display.access import read_token
        from guidance.operator.display.listener import DaemonAddresses
        from guidance.operator.display.server import serve

    bus = _bus_section(options)
    keys = options.keys or bus.keys
    daemon = DaemonAddresses(
        publish=bus.publish,
        publish_keys=keys if bus.encrypt_publish else None,
        control=options.control or bus.control_address,
        control_keys=keys,
    )
    serve(daemon, options.host, options.port, read_token(options.token_file))


def _bus_section(options: Namespace) -> BusSection:
    """Return [bus] from a survey file, or for a bare address, where --keys are for what is published too."""
    source = options.source or BusSection().publish
    if "://" in source:
        return BusSection.model_construct(publish=source, encrypt_publish=bool(options.keys))
    return SurveyConfig.read(Path(source)).sections.bus
