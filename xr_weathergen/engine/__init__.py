"""What all methods share: the contract, simulation, conditioning, kriging and scenarios."""
