"""How messages travel between the medium and the other nodes."""
