"""Exact, independent draws from log-concave densities, by rejection.

`collect` is the loop that keeps accepted proposals, and `envelope` is the piecewise exponential
density from which they come. `hull` adapts that envelope to a density of one variable, starting
from the peak that `peak` finds. `adaptive` is the public function.
"""
