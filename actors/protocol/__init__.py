"""The public rules, by which the relays and the destination all arrive at the same weights."""
