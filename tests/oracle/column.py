"""The effluent of a finite column, and of layers, by formulas that share nothing with the code."""

import numpy as np


def effluent(times, length, flux, alpha, mobile, pulse, immobile=0.0, exchange=0.0, sorption=1.0):
    """After a third-type pulse of 1, by the trapezoidal rule on the Bromwich line.

    With S(s) = Rφs + ζRφ_im s/(Rφ_im s + ζ), the transform solves  αq c″ − q c′ = S c.
    """
    times = np.asarray(times, float)
    period = 4 * times.max()
    s = 16 / period + 2j * np.pi / period * np.arange(4000)
    held = sorption * immobile * s
    storage = sorption * mobile * s + (exchange * held / (held + exchange) if immobile else 0)
    root = np.sqrt(1 + 4 * alpha * storage / flux)
    half = length / (2 * alpha)
    passed = 4 * root * np.exp(half * (1 - root))
    passed /= (1 + root) ** 2 - (1 - root) ** 2 * np.exp(-2 * half * root)
    terms = passed * -np.expm1(-s * pulse) / s
    terms[0] /= 2
    return 2 / period * (np.exp(np.outer(times, s)) @ terms).real


def layered(times, distance, thickness, speeds, inlet):
    """The mean over layers that do not mix: each carries the inlet's curve at its own speed."""
    since = np.asarray(times)[:, None] - distance / np.asarray(speeds)
    return np.where(since > 0, inlet(since), 0) @ thickness / np.sum(thickness)
