"""Draws from a posterior, and what is kept of them.

- `sampling` runs a sampler over a batch, and warns of its troubles. Each sampler gives a `Run`,
  from `runs`.
- `draws` keeps the draws as a `Source` of weighted points, which answers questions.
- `mcmc` has the Markov chains, and `diagnostics` their R-hat and effective sample sizes.
- `rejection/` has rejection sampling from a log-concave density.

The samplers that need one or two parameters are in `grid/samplers/`.
"""
