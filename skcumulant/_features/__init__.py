"""Transformers that give cumulant features of blocks, windows and epochs."""
