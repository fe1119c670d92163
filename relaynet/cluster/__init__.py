"""Ray. Only the modules that run inside the driver process import it."""
