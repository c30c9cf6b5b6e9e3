"""Formulas as a graph of operations: exact derivatives, and programs for the tape kernel."""
