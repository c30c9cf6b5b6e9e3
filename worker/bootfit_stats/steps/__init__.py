"""A module for each kind of step, and the job that runs them."""
