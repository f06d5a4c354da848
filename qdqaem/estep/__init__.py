"""The arithmetic of the E step, which all backends share."""
