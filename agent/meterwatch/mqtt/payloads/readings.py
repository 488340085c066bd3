"""What a meter answered."""

from meterwatch.mqtt.message import Payload


class Readings(Payload, frozen=True, kw_only=True):
    """One poll of one meter, in kWh, kW, m3, °C and the like. A quantity with no value is left out."""

    TOPIC = "meters/{meter}/readings"

    meter: str
    values: dict[str, float]
