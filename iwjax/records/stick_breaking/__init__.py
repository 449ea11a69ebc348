"""The stick-breaking model: Dirichlet or Pitman-Yor priors, under which units may differ.

All units share alpha. Each unit draws its beta from one random discrete distribution, a *measure*,
and its gamma from another. A measure's values are its *atoms*. Their weights come from breaking a
stick of length 1: each atom takes a random share of what the earlier ones left. A unit's *label*
is the index of its atom, and the units with one label form a *cluster*.

`chains.py` runs the blocked Gibbs sampler, whose sweep is in `gibbs.py`, and `draws.py` holds what
it keeps. In the sampler's arrays the chains run along the last axis. Its calls of
`optimization_barrier` change no value: they stop XLA from computing an expensive expression again
in each loop that uses it.
"""
