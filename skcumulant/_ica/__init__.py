"""Independent component analysis: the estimator, its driver, and the solvers."""
