"""The mathematics of the latent network model."""
