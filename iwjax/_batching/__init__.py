"""Runs functions written for one data set over any batch, refining only where needed."""
