"""One short recipe per generator, built from the steps."""
