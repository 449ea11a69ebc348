"""Plots of one data set and its posterior."""
