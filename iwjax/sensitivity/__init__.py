"""How answers depend on the prior, and priors chosen by what they imply.

Every answer of a posterior is differentiable in the prior, so one forward-mode pass gives its
derivative in every hyperparameter.

- `answers.py` and `hyperparameters.py` name what is differentiated, and with respect to what.
- `local.py` and `power.py` report derivatives, and `region.py` refits under many priors.
- `beliefs.py` and `empirical_bayes.py` follow the derivatives to a prior, through `tuning.py`.
"""
