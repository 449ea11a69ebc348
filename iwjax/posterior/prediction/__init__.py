"""Prediction as users meet it: what to predict (`targets.py`), and the result (`predictive.py`).

The formulas, given the parameters, are in `iwjax/models/predictions/`.
"""
