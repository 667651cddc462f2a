"""Listen to the other vehicles of the fleet, on a thread for each. The loop sees only well-formed messages."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator

from guidance.config.survey_config import SurveyConfig
from guidance.protocol.bus import Subscriber
from guidance.protocol.share import ShareMessage
from guidance.util.threads import repeating

_MOST_BYTES = 2**20
_WAIT_S = 0.2

log = logging.getLogger(__name__)


def peer_addresses(config: SurveyConfig) -> list[str]:
    """Where the other vehicles publish. Raises InputError unless the survey file says all that a fleet needs."""
    if config.sections.fleet:
        config.need(config.vehicle.name, "[vehicle] name, which says which of [[fleet]] this is,")
    others = [entry for entry in config.sections.fleet if entry.name != config.vehicle.name]
    return [config.need(entry.address, f"[[fleet]] address for {entry.name}") for entry in others]


@contextlib.contextmanager
def listening_to_peers(config: SurveyConfig, deliver: Callable[[ShareMessage], None]) -> Iterator[None]:
    """Deliver each peer's messages while the context lasts."""
    garbled: set[str] = set()

    def receive(subscriber: Subscriber, address: str) -> None:
        try:
            if message := subscriber.receive(_WAIT_S):
                deliver(ShareMessage.model_validate(message.body))
        except (ValueError, TypeError):
            if address not in garbled:
                garbled.add(address)
                log.warning("%s: sends what this version cannot read", address)

    keys = config.sections.bus.publish_keys
    with contextlib.ExitStack() as stack:
        for address in peer_addresses(config):
            subscriber = stack.enter_context(Subscriber(address, ShareMessage.topic, keys=keys, most_bytes=_MOST_BYTES))
            stack.enter_context(
                repeating(f"peer {address}", functools.partial(receive, subscriber, address), 0.0, patience_s=1.0)
            )
        yield
