"""Overrides for choices that the trainer otherwise makes by itself."""

from meterwatch.site.section import Section


class PatternSettings(Section, frozen=True):
    pass


class RaritySettings(Section, frozen=True):
    pass
