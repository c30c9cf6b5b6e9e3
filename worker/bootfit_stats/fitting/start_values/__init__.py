"""The search for the lowest minimum."""
