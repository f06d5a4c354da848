"""Simulating noise: where an Aer noise model has it, and a fake device's."""
