"""The medium, which stands for the air. It alone knows the channels, and decides nothing.

The medium has two kinds of part. The *centre* (`node.py`) drives each frame. A *cell* (`cell.py`)
carries the frame to the relays on one host, and sums what they send.
"""
