"""The steps of fitting and simulating: Dataset in, Dataset out."""
