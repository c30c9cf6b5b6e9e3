"""Averages at any place, from runs that were made at a few."""
