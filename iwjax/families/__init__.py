"""Lifetime distributions. The engine sees a family only through its `Law`."""
