"""Samplers that need two parameters: exact ones, and the coordinates of the Markov chains."""
