"""Listen to the other vehicles of the fleet, on a thread. The loop sees only well-formed bulletins."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator

from guidance.daemon.bus import Subscriber
from guidance.loader.setup import SurveySetup
from guidance.protocol.share import ShareMessage
from guidance.util.threads import repeating

_MOST_BYTES = 2**20

log = logging.getLogger(__name__)


def addresses_of(setup: SurveySetup) -> list[str]:
    """Of the other vehicles. Raises InputError unless the survey file says all that a vehicle of a fleet needs."""
    if setup.config.sections.fleet:
        setup.config.need(setup.config.vehicle.name, "[vehicle] name, which says which of [[fleet]] this is,")
    others = [it for it in setup.config.sections.fleet if it.name != setup.config.vehicle.name]
    return [setup.config.need(it.address, f"[[fleet]] address for {it.name}") for it in others]


@contextlib.contextmanager
def listening(setup: SurveySetup, deliver: Callable[[ShareMessage], None]) -> Iterator[None]:
    garbled: set[str] = set()

    def hear(subscriber: Subscriber, address: str) -> None:
        try:
            if message := subscriber.receive(0.2):
                deliver(ShareMessage.model_validate(message.body))
        except (ValueError, TypeError):
            if address not in garbled:
                garbled.add(address)
                log.warning("%s: sends what this version cannot read", address)

    with contextlib.ExitStack() as stack:
        for address in addresses_of(setup):
            subscriber = Subscriber(
                address, "share", keys=setup.config.sections.bus.publish_keys, most_bytes=_MOST_BYTES
            )
            step = functools.partial(hear, stack.enter_context(subscriber), address)
            stack.enter_context(repeating(address, step, 0.0, patience_s=1.0))
        yield
