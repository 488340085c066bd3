"""The `[[meters]]` sections."""

from meterwatch.site.section import Id, Positive, Section


class Meter(Section, frozen=True):
    id: Id
    url: str
    profile: str
    unit: int = 1
    poll_s: Positive = 30
