"""From the channels to white data, whose covariance is the identity."""
