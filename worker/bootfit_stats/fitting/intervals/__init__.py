"""Errors from the curvature of chi-squared, and intervals from scans of it."""
