"""A radio as a NumPy sum over all stations, written from the tables of 3GPP TR 38.901."""

import numpy as np

NOISE = 10 ** ((-174 + 9) / 10) * 20e6


def umi_losses(metres, gigahertz=3.5, height=10.0):
    metres = np.maximum(metres, 10)
    space, band = np.log10(np.hypot(metres, height - 1.5)), np.log10(gigahertz)
    bend = 4 * (height - 1) * 0.5 * gigahertz / 0.3
    beyond = 40 * space - 9.5 * np.log10(bend**2 + (height - 1.5) ** 2)
    seen = 32.4 + 20 * band + np.where(metres <= bend, 21 * space, beyond)
    return seen, np.maximum(seen, 22.4 + 35.3 * space + 21.3 * band)


def umi_powers(metres, rng):
    """Milliwatts from 30 dBm, with line of sight and shadowing drawn anew for each link."""
    near = 18 / np.maximum(metres, 18)
    seen = rng.random(metres.shape) < near + (1 - near) * np.exp(-metres / 36)
    shadow = np.where(seen, 4, 7.82) * rng.standard_normal(metres.shape)
    return np.exp((30 - np.where(seen, *umi_losses(metres)) + shadow) * np.log(10) / 10)


def power_law_powers(metres, rng=None, exponent=4, hertz=3.5e9):
    return 1000 * (299_792_458 / (4 * np.pi * hertz)) ** 2 * metres**-exponent


def distances(points, stations):
    return np.sqrt((points[:, :1] - stations[:, 0]) ** 2 + (points[:, 1:] - stations[:, 1]) ** 2)


def sinr(powers, noise=NOISE):
    return powers / (powers.sum(axis=1, keepdims=True) - powers + noise)


def at_least(counts, most=3):
    return np.array([np.mean(counts >= k) for k in range(1, most + 1)])
