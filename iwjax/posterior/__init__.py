"""Weighted points, and every estimate, interval and prediction made from them."""
