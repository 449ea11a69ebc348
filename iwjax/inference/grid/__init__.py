"""Quadrature on a grid, and everything else that needs one or two free parameters.

The grid has a column for each value of an *outer* parameter, and rows along an *inner* one. For the
built-in families these are the shape, and u = log z at a typical time, and the code uses those
names for any model: `parametrisation.py` translates. A model with one free parameter has a single
column.
"""
