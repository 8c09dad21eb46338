"""Sums of products of centred columns: storage, kernels and the mergeable state.

Axes have one order throughout. Data is ``(columns, windows, rows)``. Sums are
``(monomials, sets, windows)``, where a set is one set of columns that a layout is
applied to, and a window is a block, an epoch or a jackknife run.
"""
