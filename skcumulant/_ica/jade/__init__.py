"""Separation by joint diagonalisation of cumulant matrices, plain and weighted."""
