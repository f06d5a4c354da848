"""Running an E step on a sampler or a device: compiling, jobs, cost and checkpoints."""
