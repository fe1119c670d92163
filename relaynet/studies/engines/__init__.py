"""The code that runs a study's trials: the nodes' own, the baselines, and the compiled kernels."""
