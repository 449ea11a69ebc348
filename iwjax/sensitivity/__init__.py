"""How answers depend on the prior, and priors chosen by what they imply."""
