"""The steps of the default generator, the latent network model."""
