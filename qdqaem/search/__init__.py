"""Starts, restarts and moves that escape local optima."""
