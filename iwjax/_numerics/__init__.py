"""Numerical methods that know nothing of lifetimes: special functions, searches, quadrature.

The quadrature modules fit together as follows. `window` maps a bounded parameter to the real line.
`span` and `zoom` find the range that holds a density's mass, and place nodes on it. `series` turns
the masses at those nodes into a smooth CDF and an estimate of its error. `crossing` uses that CDF
to give the distribution of a function of the parameters, and `roots` inverts a CDF for quantiles.
"""
