"""Estimators other than the exact posterior.

They are maximum likelihood and its bootstrap, the maximum product of spacings, and Lindley's and
Tierney and Kadane's approximations to posterior expectations.
"""
