"""Planning a life test: each candidate is simulated, and each outcome gets its posterior.

A candidate is a scheme. It runs as one cell of a study, and all candidates get the same random
numbers, so their differences are more precise than their figures.

- `run.py` has `plan`, `question.py` checks its arguments, and `plans.py` is its result.
- `outcomes.py` finds the figures of each simulated test.
- `verdicts.py` decides whether a test passes, with the help of `demonstration.py`.
- `search.py` and `removals.py` look for the best candidate.
"""
