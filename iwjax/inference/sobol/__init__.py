"""The general method, for any number of parameters: importance sampling on Sobol points.

1. `survey.py` finds the mode, and follows each parameter outwards to see that the mass is there.
2. `proposal.py` fits a map from independent Student t variables to the posterior.
3. `points.py` sends eight independent scrambles of Sobol points through that map, and weighs them.
   The differences between the scrambles give every answer's error.
4. `source.py` takes four times as many points until the error is small enough, and then NUTS.

`problem.py` holds the density, and gives the MLE and the other estimators what they need of it.
"""
