"""The experiments of Miyahara, Tsumura and Sughiyama, arXiv:1704.05822."""
