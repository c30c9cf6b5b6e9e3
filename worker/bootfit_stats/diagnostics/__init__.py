"""From what was computed to findings: a module for each family of diagnostics."""
