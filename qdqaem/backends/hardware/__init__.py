"""Kept so that pickles from version 0.1.0 load."""
