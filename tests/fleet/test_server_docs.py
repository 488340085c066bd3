import re

import jsonschema
import pytest

from meterwatch.mqtt.client import Client
from meterwatch_trainer.fleet import asyncapi
from tests.support.fleet import DOCS, check_against_asyncapi
from tests.support.mosquitto import Mosquitto
from tests.support.subscriber import Received, Subscriber
from tests.support.waiting import wait_for


def test_the_asyncapi_file_is_current():
    remedy = "run: python -m meterwatch_trainer.fleet.asyncapi > docs/asyncapi.json"
    assert (DOCS / "asyncapi.json").read_text(encoding="utf-8").strip() == asyncapi.text(), remedy


def test_the_manual_names_every_topic():
    manual = (DOCS / "mqtt.md").read_text(encoding="utf-8")
    topics = [
        re.sub(r"{(\w+)}", r"<\1>", asyncapi.address(kind).split("/", 3)[3]) for kind in asyncapi.kinds()
    ]
    assert [topic for topic in topics if f"`{topic}`" not in manual] == []


@pytest.mark.parametrize("change", [{"id": ""}, {"values": {"power": "3"}}, {"unheard_of": 1}])
def test_a_message_that_strays_from_the_asyncapi_file_is_caught(change):
    sound = {"id": "1", "time": "2025-01-01T00:00:00Z", "meter": "m", "values": {"power": 3}}
    assert check_against_asyncapi([Received("meterwatch/v1/s/meters/m/readings", sound, False)]) == {
        "Readings"
    }
    with pytest.raises(jsonschema.ValidationError):
        check_against_asyncapi([Received("meterwatch/v1/s/meters/m/readings", sound | change, False)])


WRITES = [
    ("north", "meterwatch/v1/north/alerts", "accepted"),
    ("north", "meterwatch/v1/south/alerts", "refused"),
    ("north", "meterwatch-to/v1/north/model/chunks/a/0", "accepted"),
    ("north", "meterwatch-to/v1/north/model/offer", "refused"),
    ("north", "meterwatch-to/v1/south/model/chunks/a/0", "refused"),
    ("south", "meterwatch/v1/south/alerts", "accepted"),
    ("weather", "meterwatch/v1/south/weather", "accepted"),
    ("weather", "meterwatch/v1/north/weather", "accepted"),
    ("collector", "meterwatch-to/v1/south/resend", "accepted"),
    ("collector", "meterwatch-to/v1/south/model/offer", "refused"),
    ("maintainer", "meterwatch/v1/north/alerts", "refused"),
    ("maintainer", "meterwatch-to/v1/south/model/offer", "accepted"),
    ("maintainer", "meterwatch-to/v1/north/model/offer", "accepted"),
]


def test_the_example_acl_gives_each_gateway_only_its_own_topics(tmp_path):
    users = {user: "secret" for user, _, _ in WRITES}
    with (
        Mosquitto(tmp_path, users=users, acl=(DOCS / "mosquitto.acl").read_text()) as broker,
        Subscriber(broker, "north", "#") as north,
    ):
        for user, topic, outcome in WRITES:
            with Client(broker.login(user), "writer") as client:
                client.wait_connected()
                assert client.send(topic, b"{}") == outcome, (user, topic)
        wait_for(lambda: north.messages and north.messages[-1].topic == WRITES[-1][1])
        assert [message.topic for message in north.messages] == [WRITES[i][1] for i in (2, 7, -1)]
