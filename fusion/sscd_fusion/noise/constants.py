"""Every chosen number of the noise model, with its unit, its origin and the test that needs it.

Levels are natural logarithms of power ratios, written as decibels times `DB`. The tests named in
brackets are in tests/noise, and each fails if its constant is made much larger or much smaller.
"""

import math

DB = math.log(10) / 10

CERTAIN = 4.0
START_LOOKS = 4
CONFIRMING_LOOKS = 3
SETTLE_S = 2.5
STALE_START_S = 0.01
REFRESH_S = 1.0
REFRESH_LOOKS = 32

PRIOR_WANDER = (0.3 * DB) ** 2
PRIOR_LOOKS = 8
MEMORY_LOOKS = 256
CALIBRATION_LOOKS = 64
DRIFT_PER_S = (0.1 * DB) ** 2 / 60
MAX_DRIFT = 1 * DB
CALIBRATED_DRIFT = 1.5 * DB
MAX_FOLLOWED = 4.75 * DB
LASTING_LOOKS = 50
DEAF = 3 * DB
MAX_NOISE_CHANGE = 10 * DB
MIN_GAIN_CHANNELS = 4

SHAPE_DRIFT = (0.1 * DB) ** 2
SHAPE_DRIFT_S = 3600.0
RECENT_WEIGHT = 0.2
RECENTLY_LOWER = -1.7
YOUNG = 0.08
LEAN_WEIGHT = 0.05
LEANING_LOWER = -0.55
SETTLED_SPREAD_ERROR = 0.08
UPPER_TAIL = 1.25

STEADY_LIMIT = 1.3
SMOOTHING_ZONES = 7
SHELF_ZONES = 3
SKIRT_DEPTH = 6 * DB
DROOP, DROOP_FROM = 6 * DB, 0.35
HUMP = 3 * DB
EDGE = 2 * DB
EDGE_ZONES = 4
MAX_HUMP = 5 * DB

MIN_TUNINGS = 3
FLOOR_SLOPE_PER_HZ = 0.05 * DB / 1e6
NEARBY_HZ = 60e6

OFDM_SCORE = 16.0
OFDM_CORRELATION = 0.01
OFDM_NARROW_RATE_HZ, OFDM_NARROW_CORRELATION = 500e3, 0.12
OFDM_MEMORY_S = 0.1
