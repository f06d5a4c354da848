"""Simulating circuits: without noise, with Aer's noise models, and as a fake device."""
