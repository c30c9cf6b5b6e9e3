"""Chi-squared fits: points, models, solvers, scans and refits."""
