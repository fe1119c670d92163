"""One emulation: starting the nodes, applying events, and keeping the record."""
