"""The tuning constants of Kyriakidis's method, each with its reason.

Those under "Saved format" are read when a saved model is kriged or simulated, so they must not
change: it would give other weather.
"""

import numpy as np

# Saved format: simulation.
WAVES = 640  # of the residual field; they hold all but the last per cent of its spectrum
FORGOTTEN = 5.5  # durations after which a recursion has lost its start, to float32
REACH = 2  # days on each side that kriging sees; more move the mean by under 0.05 deviations
SPAN, MARGIN = 128, 16  # days that are conditioned together, fixed in the calendar for any chunks
SWEEPS = 40  # of the Gibbs sampler over a span's dry days, from their conditional mean
SAME_PLACE = 1e-3  # km; closer gauges are twins, and keep their own nuggets
CLOSEST_PAIRS = 8  # they form the nearest class of a variogram, and so say what a nugget is
TURN = np.exp(0.5j)  # keeps the rows of the nugget's lattice off those of a map

# Saved format: kriging.
FORMAT_1_SITES = 5  # `FEWEST_SITES` of a model that does not record its own
LEAST_COEFFICIENT_NUGGET = 0.01  # of the variance; a Gaussian structure alone overshoots
WINDOWS = (0, 3, 5, 8, 13, 20, 30, 50)  # km, tried by window="auto"; the paper found 13
NEIGHBOURS = 5  # cells that an auxiliary grid is read from: four, and one where weights end

# The fit.
FEWEST_SITES = 3  # for a regression on one predictor; two would leave no residual to krige
FEWEST_DAYS = 10  # of a station, for coefficients of its own
TWO_YEARS = 720  # days, from which each month has its own spread
PILED_UP = 0.05  # share of values at the minimum from which a variable is treated like rain
N_KNOTS = 256  # of the normal-score table, which puts them about 0.03 apart
LAGS = (0, 1, 2, 3, 5, 8, 14)  # days of the sample variogram, densest where it bends
N_CLASSES = 13  # of distance; class 0 pairs each station with itself
INSTANT = 0.05  # a duration, in days, that leaves nothing for the next day
LONGEST = 40.0  # days of any duration; bounds the burn-in of a simulation
LEAST_RESIDUAL_NUGGET = 0.005  # of the sill; keeps kriging systems well conditioned

# Time and memory. These change no weather beyond rounding.
MOST_GAUGES = 1000  # kriging takes all gauges on five days at once
MOST_COEFFICIENTS = 10_000  # cokriging takes all terms at all gauges at once
CELLS, DAYS = 512, 2048  # worked on at once, to stay in the cache and to bound memory
CACHE_BYTES = 384 << 20  # of conditioned spans, which all tiles share
