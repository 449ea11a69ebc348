"""Seo and Kim's (2014) models for lower records of the exponentiated inverse Weibull."""
