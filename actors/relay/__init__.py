"""A relay. It knows its index, the public settings, the broadcasts and the samples it receives."""
