"""Results and progress as a person sees them: terminal text, plots, reports and notebooks."""
