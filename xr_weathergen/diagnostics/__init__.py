"""Statistics, validation and plots."""
