"""`meterwatch demo`: four days of the simulated school, as a subscriber sees them."""
