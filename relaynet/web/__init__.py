"""The page that `relaynet view` serves. It reads a run's folder, and writes only to its inbox."""
