"""Simulation studies: how estimators perform on samples from a known truth.

A study runs every scheme under every truth, and each such pair is a *cell*. A cell's replicates are
simulated and estimated a *chunk* at a time. Only running sums are kept, so memory does not grow
with the number of replicates, and a checkpoint is small.

- `run.py` has `study`. `design.py` checks its arguments, and `file.py` reads them from TOML.
- `engine.py` loops over the cells and chunks, for plans too. `processes.py` joins a cluster's work.
- `chunks.py` runs one chunk, with `truths.py` to simulate and `estimating.py` to estimate.
- `measures.py` and `tally.py` hold the sums, and `result.py` and `plots.py` show them.
- `folder.py` stores a study. It knows one by its settings (`spelling.py`) and by the user's
  functions (`fingerprints.py`). `migrations.py` reads the folders of earlier releases.
"""
