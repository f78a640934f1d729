"""The drawing behind ``.wgen.plot``. Matplotlib is imported only when a figure is made."""
