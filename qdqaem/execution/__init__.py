"""Kept so that released pickles load."""
