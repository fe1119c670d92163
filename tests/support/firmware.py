"""A relay's program whose weights depend on every line that it has read, and that can misbehave.

Its arguments are an index, a frame and a Python statement, which that relay executes in that frame
before it answers. The statement may change `phase`, or set `answer` to a line of its own.
"""

import math
import os
import signal  # noqa: F401
import sys
import time  # noqa: F401
import zlib

start = sys.stdin.readline()
fields = dict(field.split("=") for field in start.split()[1:])
state, answer = zlib.crc32(start.encode()), None
os.write(2, start.encode())
for line in sys.stdin:
    os.write(2, line.encode())
    state = zlib.crc32(line.encode(), state)
    phase = state / 2**32
    if [fields["index"], line.split()[1]] == sys.argv[1:3]:
        exec(sys.argv[3])
    weights = [f"{math.cos(phase)} {math.sin(phase)}"] * (int(fields["pilot_intervals"]) + 1)
    print(" ".join(weights) if answer is None else answer, flush=True)
os.write(2, b"the input has closed\n")
