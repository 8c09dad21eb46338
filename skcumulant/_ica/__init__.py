"""Blind source separation from cumulant tensors."""
