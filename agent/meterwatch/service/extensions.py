"""The optional parts that a site file turns on. Those that it does not are never imported."""

import importlib
import logging
from collections import Counter
from collections.abc import Callable
from typing import Any

from meterwatch.errors import UserError, is_worth_logging
from meterwatch.mqtt.client import Incoming, matches
from meterwatch.service.extension import Agent, Extension
from meterwatch.site import Site

# The module below `meterwatch.service`, its class, and whether a site wants it.
EXTENSIONS: tuple[tuple[str, str, Callable[[Site], object]], ...] = (
    ("updates", "Updater", lambda site: True),
    ("resend", "Resender", lambda site: site.mqtt),
    ("weather", "Weather", lambda site: site.mqtt),
    ("status_page", "StatusServer", lambda site: site.status_page is not None),
    ("home_assistant", "Discovery", lambda site: site.mqtt and site.home_assistant is not None),
)

log = logging.getLogger(__name__)


class Extensions:
    def __init__(self) -> None:
        self.failures: Counter[str] = Counter()
        self.problems: list[str] = []
        self.handlers: dict[str, Callable[[Incoming], None]] = {}  # by topic filter
        self._running: list[Extension] = []

    def start(self, agent: Agent) -> None:
        for module, name, wanted in EXTENSIONS:
            try:
                if wanted(agent.site):
                    kind = getattr(importlib.import_module(f"meterwatch.service.{module}"), name)
                    self._running.append(kind(agent))
            except Exception as error:
                self.problems.append(f"{module} did not start: {error}")
                log.error("%s", self.problems[-1], exc_info=not isinstance(error, UserError | OSError))

    def notify(self, hook: str, *arguments: object) -> None:
        """Call the hook of that name on each extension."""
        for extension in self._running:
            self._guarded(type(extension).__name__, getattr(extension, hook), *arguments)

    def handle(self, incoming: Incoming) -> None:
        for topic_filter, handler in list(self.handlers.items()):
            if matches(topic_filter, incoming.topic):
                self._guarded("incoming", handler, incoming)

    def _guarded(self, name: str, call: Callable[..., Any], *arguments: object) -> None:
        try:
            call(*arguments)
        except Exception:
            self.failures[name] += 1
            if is_worth_logging(self.failures[name]):
                log.exception("%s failed", name)
