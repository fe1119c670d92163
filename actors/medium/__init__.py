"""The medium stands for the air. It alone knows the channels, and has no say in any decision."""
