"""The public ways of computing the E step."""
