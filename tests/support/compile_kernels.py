"""Compiles the large kernels once. Otherwise each worker of the tests would compile them again.

The slowest comes first, so that a second core gets through the others in the same time.
"""

import relaynet

CASES = {
    "tracking": {},
    "winner": {"beamformer.step": 0.1},
    "steer": {"beamformer.scheme": "steer"},
}

if __name__ == "__main__":
    relaynet.study({"frames": 1, "study": {"trials": 1}, "cases": CASES}, workers=2)
