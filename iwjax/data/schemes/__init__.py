"""Life-test designs. Each turns observations into a `Sample`, and simulates its experiment.

The built-in schemes simulate without sorting. A lifetime's cumulative hazard is a standard
exponential variable, so on that scale the wait for the next failure is an exponential draw divided
by the number of units at risk. `parts` adds up those waits and converts them to times.
"""
