"""What a central server sees."""

import json
import secrets
from typing import Any, NamedTuple

from meterwatch.mqtt.client import Client, matches
from tests.support.waiting import PATIENCE_S, wait_for


class Received(NamedTuple):
    topic: str
    payload: Any  # parsed if it is JSON, or else text
    retained: bool


class Subscriber:
    """Its session is persistent, so it misses nothing while the broker restarts."""

    def __init__(self, broker, user="tester", topics="meterwatch/v1/#"):
        self.messages = []
        self.client = Client(broker.login(user), secrets.token_hex(8), persistent=True, on_message=self._keep)
        self.client.subscribe(topics)

    def __enter__(self):
        self.client.__enter__().wait_connected()
        return self

    def __exit__(self, *error):
        self.client.__exit__(*error)

    def payloads(self, below):
        """All that came on a topic below any site, such as `channels/+/slots`; resends too."""
        messages = list(self.messages)
        topics = {
            topic for topic in {m.topic for m in messages} if matches(f"meterwatch/v1/+/{below}", topic)
        }
        return [message.payload for message in messages if message.topic in topics]

    def wait(self, below, condition=lambda payload: True, timeout_s=PATIENCE_S):
        """The first payload on the topic that meets the condition."""
        return wait_for(
            lambda: next(filter(condition, self.payloads(below)), None),
            timeout_s,
            explain=lambda: f"last on {below}: {self.payloads(below)[-3:]}",
        )

    def _keep(self, incoming):
        try:
            payload = json.loads(incoming.body)
        except ValueError:
            payload = incoming.body.decode(errors="replace")
        self.messages.append(Received(incoming.topic, payload, incoming.retained))
        incoming.ack()
