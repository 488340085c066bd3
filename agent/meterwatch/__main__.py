"""`python -m meterwatch`."""

from meterwatch.cli import main

main(prog_name="meterwatch")
