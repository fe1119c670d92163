#!/usr/bin/env python3
"""The scheme `delta` as a relay's program. docs/guides/programs.md explains it."""

import cmath
import sys

start = dict(field.split("=", 1) for field in input().split()[1:])
names = ("index", "frame", "max_relays", "pilot_intervals", "delay")
index, first_frame, relays, intervals, delay = (int(start[name]) for name in names)
tones, phase, step, turns = intervals - 1, 0.0, 0.0, 0

for line in sys.stdin:
    frame, bit = map(int, line.split()[1:3])
    decided = frame - 1 - delay  # The frame that the bit is about.
    is_measured = 2 * tones * (decided + 1 - first_frame) >= relays
    if bit >= 0 and decided % (relays + delay) == index and is_measured:
        sign = 2 * bit - 1
        size = abs(step) * (1.4 if sign * step > 0 and turns >= 4 else 0.5)
        step = sign * (min(max(size, 0.05), cmath.pi / 2) if turns else cmath.pi / 2)
        phase, turns = phase + step, turns + 1
    times = range(frame * tones, (frame + 1) * tones)
    angles = [cmath.pi * (t * (2 * index + 1) % (2 * relays)) / relays for t in times]
    angles.insert(intervals // 2, 0)  # The middle pilots have the weight of the data.
    weights = [cmath.rect(1, phase + angle) for angle in [*angles, 0]]
    print(*(f"{weight.real} {weight.imag}" for weight in weights), flush=True)
