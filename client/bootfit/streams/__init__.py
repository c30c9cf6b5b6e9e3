"""Rows from a running simulation: gathered in memory, spooled to disk, and delivered in the background."""
