"""Reading station files and saving results."""
