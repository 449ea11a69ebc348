"""Samples, the schemes that give them, and estimates that assume no family."""
