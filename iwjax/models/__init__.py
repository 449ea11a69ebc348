"""A model is named parameters and a likelihood. Also here: what can be asked about a model."""
