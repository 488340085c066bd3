"""History files in, channels on one grid out.

files       a path's first bytes choose the reader: delimited, spreadsheets, nem12, green_button
layout      finds the header and the dated rows of a table
shapes      splits these into each meter's readings, by way of stamps, numbers and labels
meters      joins the files' readings and names the meters; channels matches them to a site
intervals   applies zone, unit and meaning
grid        lays the intervals on slots; fills sets aside what stands for missing data
"""

from meterwatch_trainer.history.for_site import read_history
from meterwatch_trainer.history.survey import Survey, read_meters

__all__ = ["Survey", "read_history", "read_meters"]
