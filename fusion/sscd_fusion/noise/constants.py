"""The chosen numbers of the noise model, each with its origin and the test that needs it.

Levels are natural logarithms of power ratios, written as decibels times `DB`, and variances are
their squares. The name in brackets is part of the name of a test that fails without the constant.
"""

import math

DB = math.log(10) / 10

CERTAIN = 4.0
"""Standard deviations that chance passes once in 30,000 looks. [white_noise_gives]"""

# The states

START_LOOKS = 4
"""Looks in a first floor, whose error is then half of one look's. [decisions_begin]"""

CONFIRMING_LOOKS = 3
"""Looks on end before a floor is given up, so that a glitch cannot do it. [one_low_look]"""

SETTLE_S = 2.5
"""A level that holds this long is lasting. Packets and fades are shorter. [happens_to_meet]"""

STALE_START_S = 0.01
"""A first level this short is a stale buffer: a HackRF's is 4 to 7 ms. [stale_buffer]"""

DEAF = 3 * DB
"""A fall that halves the noise is more than warming or cooling gives. [5_db_deaf]"""

MAX_NOISE_CHANGE = 10 * DB
"""The most that an antenna adds, or a spur may be. Anything more is a signal. [any_other_rise]"""

# The common gain

MIN_GAIN_CHANNELS = 4
"""With fewer, a look's gain cannot be told from a signal in one of them. [divided_out_as_gain]"""

PRIOR_WANDER, PRIOR_LOOKS = (0.3 * DB) ** 2, 8
"""A dongle's usual wander, worth so many looks of its own. [before_it_has, half_a_decibel]"""

CALIBRATION_LOOKS = 64
"""What a calibration's wander and spread are worth, in looks. [as_sensitive_at_once]"""

MEMORY_LOOKS = 256
"""Wander and spread are means over about so many looks: an error of a tenth. [changes_its_ways]"""

DRIFT_PER_S = (0.1 * DB) ** 2 / 60
"""Real sweep logs drift by 0.8 dB in an hour, which is 0.1 dB in a minute. [half_a_decibel]"""

MAX_DRIFT = 1 * DB
"""The greatest rise that is ever put down to drift while nothing is learned. [lasting_rise]"""

CALIBRATED_DRIFT = 1.5 * DB
"""A receiver is not as warm as when it was calibrated. [start_a_little_warmer]"""

MAX_FOLLOWED, RISE_ENDED = 4.75 * DB, 1.5 * DB
"""However far a receiver wanders, a signal of 3 dB SNR across the band is not divided out, and
has not ended until the level is nearly back. [wanders_by_2_db]"""

LASTING_LOOKS = 50
"""A rise that wander could explain is unknown for so many looks, then busy. [wanders_by_2_db]"""

# Each channel's floor and spread

REFRESH_S = 1.0
"""The pace of learning, once a floor is no longer young. [rise_at_every_tuning]"""

SHAPE_DRIFT, SHAPE_DRIFT_S = (0.1 * DB) ** 2, 3600.0
"""A floor's shape is taken to move by 0.1 dB in an hour. [shape_moves]"""

RECENT_WEIGHT, RECENTLY_LOWER = 0.2, -1.7
"""A running mean of z-scores, and the limit, five of its standard deviations down, at which the
floor was a signal. [never_stops_stays_busy]"""

YOUNG = 0.08
"""A floor's variance over a look's, above which recent looks cannot be judged. [starts_wrong]"""

SETTLED_SPREAD_ERROR = 0.08
"""A spread that is known this well is given no margin. [weakest_signal_that_is_stated]"""

UPPER_TAIL, BURST_TAIL = 1.4, 2.0
"""Excess spread comes from impulses, which reach further up than the cells learned from show.
Measured on three dongles' noise, for the mean and for the peak. [twice_the_default_rate]"""

# What is steady, and yet a signal

STEADY_LIMIT = 1.3
"""A power ratio, of 1.1 dB. Quiet tunings within 60 MHz agree to 0.8 dB. [3_db_under_the_noise]"""

CARRIER_Z_SCORE = 6.0
"""The mean finds a rise of so many standard deviations nearly always. A line under that is left to
it, since real receivers have many such spurs. [steady_transmitters_stay_busy]"""

SMOOTHING_ZONES = 7
"""A feature under half as wide, 5% of the rate, is no part of a floor. [never_stops_is_busy]"""

SHELF_ZONES = 3
"""A flat stretch this wide, 5% of the rate, is a floor and no skirt. [never_stops_is_busy]"""

SKIRT_DEPTH = 6 * DB
"""A dongle's passband droops by up to 4.6 dB, and is still of use there. [filters_skirts]"""

DROOP, DROOP_FROM = 6 * DB, 0.35
"""That droop, and where it begins as a fraction of the rate. [stay_near_the_rate]"""

HUMP, MAX_HUMP = 3 * DB, 5 * DB
"""How far real floors stand over their quiet part: any, and smooth ones. [never_stops_is_busy]"""

EDGE, EDGE_ZONES = 2 * DB, 4
"""A rise within 6% of the rate that no floor has. [never_stops_is_busy, own_shape]"""

MIN_TUNINGS = 3
"""The fewest whose median passband leaves out one tuning's signal. [two_tunings_that_overlap]"""

FLOOR_SLOPE_PER_HZ = 0.05 * DB / 1e6
"""Real floors move by up to 20 dB in a gigahertz, and faster in places. [floor_that_slopes]"""

NEARBY_HZ = 60e6
"""Tunings this near have one noise, and so witness each other's changes. [over_one_part]"""

OFDM_SCORE = 16.0
"""Noise passes this at one symbol length in 100,000 tests. [short_looks_is_not_ofdm]"""

OFDM_CORRELATION = 0.01
"""What LTE gives at an SNR of -8 dB. Real receivers' noise has less. [faint_correlations]"""

OFDM_NARROW_RATE_HZ, OFDM_NARROW_CORRELATION = 500e3, 0.12
"""At a dongle's low rates, combs of aliased spurs reach 0.1. [packets_are_never_free]"""

OFDM_MEMORY_S = 0.1
"""Enough samples, at a dongle's usual rates, to show that correlation. [inside_an_lte_carrier]"""
