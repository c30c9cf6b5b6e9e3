"""The minimisers of chi-squared, for one fit and for many at once."""
