"""Hidden-variable models: energies, sufficient statistics and the M step."""
