"""The scan of delays, which makes a gate's swap and leakage add up.

Their phase follows the clock, so no frame reaches them. A delay after each repeat does: at some
lengths the exchange is resonant. Nobody need know which, since the scan tries many.
"""

import numpy as np

#: The unit of the delays, in s. Levels that are 20 to 230 MHz apart slip well in this time.
STEP = 4e-9

#: Of a gate's two qubits, the higher one first. The first two show a swap, and the last leakage.
PREPARATIONS = ("01", "10", "11")

# For each depth, the number of delays. The deep ones are sharp, and the shallow ones have wide
# resonances that are hard to miss. All are even, so that a gate like ECR undoes itself.
_DELAYS = {24: 72, 12: 48, 6: 24}

# The most steps that one circuit waits in all: 8 us, which costs a transmon a tenth of its signal.
_MOST_WAIT = 1920

# The scan's circuits, as a share of the others. It keeps the default run under 1.25 million shots.
_SHARE = 2 / 9

# With fewer delays a resonance is missed as often as it is hit.
_FEWEST_DELAYS = 24


def scan_points(num_circuits: int, last_depth: float) -> list[tuple[int, int]]:
    """Return the depths and the delays in steps, beside a design of this size. It may have none."""
    count = int(num_circuits * _SHARE) // len(PREPARATIONS)
    if count < _FEWEST_DELAYS or last_depth < min(_DELAYS):
        return []
    # Irregular delays leave no frequency at which they all miss. They are the same in every run.
    rng = np.random.default_rng(0)
    points = [
        (min(depth, 2 * int(last_depth // 2)), int(wait))
        for depth, number in _DELAYS.items()
        for wait in rng.choice(_MOST_WAIT // depth, number, replace=False)
    ]
    return [points[i] for i in np.resize(rng.permutation(len(points)), count)]
