"""The paper's formulas as printed, misprints and all. Weight 0.4, noise 1, first gain ratio 0.8."""

import numpy as np

WEIGHT, XI = 0.4, 0.8
Q1 = 1 - WEIGHT * XI
ALPHA, A = (1, 2), (1, 1)
DRIFT, THETA = 0.1, 0.5


def corollary_1(j, pause, xi2=1.2):
    """Equations (9) and (14) to (16)."""
    q2, n = 1 - WEIGHT * xi2, np.arange(1, j + 1)
    q = Q1**j * q2**pause
    g1, g2 = j >= 2, pause >= 2
    p = (q2**pause - 1) * ((XI * ALPHA[1] - xi2 * ALPHA[0]) / xi2 + XI * (A[0] - A[1]))
    s = q2 ** (2 * pause) * (1 + 2 * g1 * Q1 * (Q1 ** (2 * j - 1) - 1) / (1 + Q1)) + 1
    s += (XI / xi2) ** 2 * (
        1
        + q2 ** (2 * pause)
        - (1 - g2) * q2**pause
        - 2 * g2 * q2 * (q2 ** (2 * pause - 1) + 1) / (1 + q2)
    )
    carried = (Q1 ** (2 * n - 2) * s - 2 * q2**pause * Q1 ** (2 * n + j - 3) * q) / (1 - q**2)
    return (p * Q1 ** (n - 1) / (1 - q)) ** 2 + _within(n, 1) + carried


def corollary_2(j, pause):
    """Equations (17) to (21)."""
    i, n, t = j + pause, np.arange(1, j + 1), THETA
    q, g1, g2 = Q1**i, j >= 2, pause >= 2
    p = (Q1**pause - 1) * (ALPHA[1] - ALPHA[0] + XI * (A[0] - A[1]))
    s = Q1 ** (2 * pause) * (
        g1 * Q1 ** (2 * j - 2) * t**2
        + g1 * (Q1 - t) ** 2 * (Q1**2 - Q1 ** (2 * j - 2)) / (1 - Q1**2)
        + (g1 * Q1 - t) ** 2
        + (Q1 - g2 * t) ** 2 / Q1**2
    )
    s += g2 * (Q1 - t) ** 2 * (Q1**2 - Q1 ** (2 * pause - 2)) / (1 - Q1**2) + (g2 * Q1 - t) ** 2 + 1
    ramp = (1 - Q1 ** (n - 1)) / (1 - Q1) + Q1 ** (n - 1) / (1 - Q1)
    carried = (Q1 ** (2 * n - 2) * s - 2 * Q1 ** (i + 2 * n - 3) * q * t) / (1 - q**2)
    return (p * Q1 ** (n - 1) / (1 - q) + ramp * DRIFT) ** 2 + _within(n, t) + carried


def theorem_2(j, pause):
    """Equations (30) to (32)."""
    spread = (1 - Q1 ** (2 * j)) / (1 - Q1**2)
    drift = (1 + 2 * pause / j) / (1 - Q1) ** 2 + spread / (1 - Q1**j) ** 2 * pause**2 / j
    return drift * DRIFT**2 + _noise(j, spread * pause / j)


def appendix_e(j, pause):
    n = np.arange(1, j + 1)
    drift = (Q1 ** (n - 1) * pause + (1 - Q1 ** (j - 1)) / (1 - Q1)) ** 2
    return drift * DRIFT**2 + _noise(j, Q1 ** (2 * n - 2) * pause)


def appendix_g_first():
    return (DRIFT / (1 - Q1)) ** 2 + (1 + THETA**2 - 2 * THETA) / (1 - Q1)


def appendix_g_second():
    loop = WEIGHT * XI
    return (1 + THETA**2 - 2 * THETA * (1 - loop)) / (loop * (2 - loop)) + (DRIFT / loop) ** 2


def _within(n, theta):
    early = Q1 ** (2.0 * n - 4)
    spread = (Q1 - theta) ** 2 * (1 - early) / (1 - Q1**2)
    return (n >= 2) * (1 + spread + early * theta**2 - 2 * early * Q1 * theta)


def _noise(j, pause_term):
    s = 1 + (Q1 - THETA) ** 2 * (1 - Q1 ** (2 * j - 2)) / (1 - Q1**2) + Q1 ** (2 * j - 2) * THETA**2
    s += pause_term * (1 - THETA) ** 2
    return (s - 2 * Q1 ** (2 * j - 1) * THETA) / (1 - Q1 ** (2 * j))
