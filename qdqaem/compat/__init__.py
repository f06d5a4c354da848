"""What only released calls, files and pickles need."""
