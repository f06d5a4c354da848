"""Running plans: compiling, placing circuits on a chip, and the executors."""
