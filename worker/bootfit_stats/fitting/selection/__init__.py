"""Comparing fits, and averaging over them."""
