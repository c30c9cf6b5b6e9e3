"""smooth(u): a function whose shape is fitted too, as in a data collapse."""
