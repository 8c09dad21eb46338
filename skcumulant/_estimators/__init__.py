"""The base of all estimators, their saved format, and those of plain samples."""
