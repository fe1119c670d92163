"""Speed and memory, as ratios measured in one run.

See docs/results/performance.md and docs/maintainers/benchmarks.md.
"""
