"""What a meter answered."""

from meterwatch.mqtt.message import Payload


class Readings(Payload, frozen=True, kw_only=True):
    """One poll of one meter, in kWh, kW, m3, °C and the like. A quantity with no value is left out."""

    TOPIC = "meters/{meter}/readings"

    meter: str
    values: dict[str, float]


class CounterReset(Payload, frozen=True, kw_only=True):
    """A counter went on from another value: the meter was swapped or cleared. The jump is not use."""

    TOPIC = "meters/{meter}/resets"

    meter: str
    quantity: str
    before: float
    after: float
