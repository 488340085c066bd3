"""The sections that show the gateway to people: `[status_page]` and `[home_assistant]`."""

from meterwatch.site.section import Section


class StatusPage(Section, frozen=True):
    pass


class HomeAssistant(Section, frozen=True):
    pass
