"""Estimates that know where their noise comes from, and the tables of them that steps pass on."""
