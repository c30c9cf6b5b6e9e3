"""Measurements of bootfit. Run each from the top of the checkout, as in `python -m benchmarks.calibration`."""
