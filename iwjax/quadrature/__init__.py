"""A sample and a prior become a grid of weighted points."""
