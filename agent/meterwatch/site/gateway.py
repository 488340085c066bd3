"""The sections that only a running gateway needs: `[mqtt]` and `[storage]`."""

from meterwatch.site.section import Section


class Broker(Section, frozen=True):
    url: str


class Storage(Section, frozen=True):
    pass
