"""From a spec to the coefficients of its formulas, and their evaluation."""
