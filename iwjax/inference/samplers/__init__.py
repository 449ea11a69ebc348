"""A sample and a prior become draws."""
