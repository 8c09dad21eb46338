"""From rows to moments: the plain sample, and what wraps it."""
