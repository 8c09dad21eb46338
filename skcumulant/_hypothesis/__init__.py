"""Tests that compare the data with what a null hypothesis would give."""
