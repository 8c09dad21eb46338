"""From what is asked to the sums it needs, and from those sums to results."""
