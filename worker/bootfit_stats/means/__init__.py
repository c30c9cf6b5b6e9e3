"""Functions of the means of raw data, and their errors."""
