"""Simulation studies: a grid of designs, streamed in chunks through running sums."""
