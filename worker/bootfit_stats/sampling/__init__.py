"""From rows to chains of samples, their bins, and the replicas that redraw them."""
