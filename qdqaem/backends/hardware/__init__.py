"""What running the E step on a noisy, remote and costly device takes."""
