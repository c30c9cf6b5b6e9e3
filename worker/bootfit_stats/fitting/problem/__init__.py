"""What is fitted: the points, their weights and the model."""
