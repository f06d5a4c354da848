"""The E step: from energies to weights."""
