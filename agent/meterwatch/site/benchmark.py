"""Overrides for choices that the trainer otherwise makes by itself."""

from meterwatch.site.section import Section


class ContextSettings(Section, frozen=True):
    pass


class BenchmarkSettings(Section, frozen=True):
    pass
