"""Monte Carlo studies: many trials of a scenario, with no actors, over a sweep."""
