"""The results of `iwjax fit` and `iwjax plan`, as text, JSON and an HTML page.

For a fit, `analysis` computes the answers for a batch, and `summary` arranges one data set's as the
JSON document. The other modules turn summaries into `Section`s and `Picture`s, which are printed or
put on the `page`.
"""
