"""From the covariance of a slot to the power of each column."""
