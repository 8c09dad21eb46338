"""How estimators are pickled, and how those of older formats are read."""
