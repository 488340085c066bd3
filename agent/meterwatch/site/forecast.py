"""Overrides for choices that the trainer otherwise makes by itself."""

from meterwatch.site.section import Section


class ForecastSettings(Section, frozen=True):
    pass
