"""Reading tables, the formats of agencies, and downloads."""
