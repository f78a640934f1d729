"""Reading station files and writing results."""
