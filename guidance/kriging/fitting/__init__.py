"""Learn the model from data: sample variograms, two ways to fit, and a check on the result."""
