"""From the wire to closed slots: profiles, buses, counters."""
