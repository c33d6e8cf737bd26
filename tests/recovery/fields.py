"""Made-up lines of 40 nodes, of kinds that a decoder must cope with."""

import numpy as np

from longline.site import Node, Site

COUNT, SLOTS = 40, 150
POSITIONS_M = 10.0 * np.arange(COUNT)


def make_site(positions_m=POSITIONS_M, **settings):
    nodes = tuple(Node(f"n{k}", float(at_m), k + 1) for k, at_m in enumerate(positions_m))
    settings = {"range_m": 100, "min_active": 8} | settings
    return Site("line", nodes, nodes[0].position_m, nodes[-1].position_m, **settings)


def noise(size, seed=0, slots=SLOTS):
    return np.random.default_rng(seed).normal(0, size, (slots, COUNT))


def smooth(positions_m=POSITIONS_M, slots=SLOTS):
    time = np.arange(slots)[:, None]
    swing = np.sin(time / 25) + 0.3 * np.sin(time / 17 + positions_m / 90)
    return 20 + 2 * np.sin(positions_m / 40) + swing + noise(0.02, slots=slots)


def offsets():
    return smooth() + noise(3, seed=1)[0]


def waves():
    """A random shape that travels one spacing a slot."""
    shape = np.convolve(np.random.default_rng(2).normal(size=SLOTS + 50), np.hanning(9))
    return shape[np.arange(COUNT) - np.arange(SLOTS)[:, None] + SLOTS + 8] + noise(0.02)


def memoryless():
    """A new random walk along the line in each slot: linear interpolation is the best there is."""
    return noise(1).cumsum(axis=1)


def fire():
    growth = np.clip(np.arange(SLOTS)[:, None] - 79, 0, 20)
    return smooth() + 10 * growth * np.exp(-np.abs(POSITIONS_M - 250) / 30)


def pumped():
    """A pump at one end switches every 17 slots, and the pressure answers at once."""
    running = np.arange(SLOTS)[:, None] // 17 % 2
    return offsets() + 5 * running * np.exp(-POSITIONS_M / 300)
