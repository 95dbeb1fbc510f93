"""Each protocol returns an experiment as a circuit that says how it is to be judged."""
