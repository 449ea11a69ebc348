"""A model is named parameters and a likelihood. Also here is what can be asked about a model.

`model.py` has the protocol, and `one_sample.py` the models of one sample from one family, whose
likelihoods are in `likelihoods/`. Anything with a posterior distribution is a `Variable`
(`variables.py`): a function of the parameters (`quantities.py`), or a time still to come
(`predictions/`).
"""
