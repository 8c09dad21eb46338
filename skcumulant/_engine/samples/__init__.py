"""From rows to a sample of their moments.

``observations`` say how each row counts, and ``assignment`` puts it into one of the
``runs``. ``accumulate`` sums the rows into a ``sample``. That has an axis for
``groups``; ``blocks`` wraps it.
"""
