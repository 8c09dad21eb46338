"""Cumulants of an epoch's smoothed differences, at many scales."""
