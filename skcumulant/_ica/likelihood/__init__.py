"""The default solver: maximum likelihood, with a density fitted to each source."""
