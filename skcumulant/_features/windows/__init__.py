"""Blocks, trailing and exponential windows, in rows or in durations."""
