"""Finding variables, units, calendars and places, and writing CF attributes."""
