"""The machine's signals: a part is approached, milled in a circle, and left, again and again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

VIBRATION_HZ = 97.0  # just off 100 Hz, so that polling every 10 ms shows a 3 Hz ghost
_CUT_STARTS, _CUT_ENDS = 0.2, 0.8  # shares of a work cycle
_SPIKE_NS = 2_000_000


def _ease(share: NDArray[Any]) -> NDArray[Any]:
    share = np.clip(share, 0, 1)
    eased: NDArray[Any] = share * share * (3 - 2 * share)
    return eased


def signals(
    time_ns: NDArray[np.int64],
    work_cycle_ns: int,
    faulty: NDArray[np.bool_],
    random: np.random.Generator,
) -> dict[str, NDArray[Any]]:
    """Where `faulty`, the tool has a chipped tooth: it shakes, and the load spikes for 2 ms."""

    def measured(values: NDArray[Any], noise: float, decimals: int) -> NDArray[Any]:
        return np.round(random.normal(values, noise), decimals)

    part, elapsed_ns = np.divmod(time_ns, work_cycle_ns)
    share, seconds = elapsed_ns / work_cycle_ns, time_ns / 1e9
    angle = 2 * np.pi * _ease((share - _CUT_STARTS) / (_CUT_ENDS - _CUT_STARTS))
    down = _ease(share / _CUT_STARTS) - _ease((share - _CUT_ENDS) / (1 - _CUT_ENDS))
    cutting = _ease((share - _CUT_STARTS) / 0.05) - _ease((share - _CUT_ENDS + 0.05) / 0.05)
    spike = faulty & (np.abs(elapsed_ns - work_cycle_ns // 2) <= _SPIKE_NS // 2)
    load = 8 + cutting * (34 + 5 * np.sin(2 * angle) + 4 * faulty) + 50 * spike
    shaking = 1.2 * faulty * cutting * np.sin(2 * np.pi * 410 * seconds)
    return {
        "part": part + 1,
        "phase": 1 + (share >= _CUT_STARTS) + (share >= _CUT_ENDS).astype(int),
        "x": measured(100 + 4 * np.cos(angle), 0.0003, 4),
        "y": measured(60 + 4 * np.sin(angle), 0.0003, 4),
        "z": measured(2 - 3 * down, 0.0003, 4),
        "speed": measured(60 * VIBRATION_HZ - 0.8 * (load - 8), 0.5, 1),
        "load": measured(load, 0.4, 2),
        "vibration": measured(np.sin(2 * np.pi * VIBRATION_HZ * seconds) + shaking, 0.02, 3),
    }
