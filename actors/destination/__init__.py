"""The destination. It knows the pilots, what it receives, the notices and its own broadcasts."""
