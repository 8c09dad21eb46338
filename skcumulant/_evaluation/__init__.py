"""Plan which moments a result needs, and evaluate the algebra's formulas on them."""
