"""What happens on the air. The medium computes it for a run, and studies and views use it too."""
