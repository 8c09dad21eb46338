"""Separation under Gaussian noise, and counting the sources."""
