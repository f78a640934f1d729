"""The tuning constants of Kleiber's generator, each with its reason.

Those under "Saved format" are read when a saved model is kriged or simulated, so they must not
change: it would give other weather.
"""

import numpy as np

# Saved format.
LARGEST_RADIUS = 0.99  # of the lags, which are damped to it; kriged ones can be explosive
FORGOTTEN = 1e-6  # what may be left of the starting state after the burn-in
NEGLIGIBLE = 1e-4  # of the largest kernel weight; dropping less keeps far sites out of a tile
JITTER = 1e-4  # of the variance; keeps a Cholesky factor smooth in a singular covariance
WAVES = 512  # of the Matern option; its correlations between cells are then good to 0.01 RMS
WINDOW = 384  # days that are conditioned together, fixed in the calendar so chunks do not matter
LEAST_MARGIN = 40  # days of observations on each side of a window
# Of the variance. Equation 11 often gives zero, which lets two close stations imply a wild field.
LEAST_NUGGET = 0.01

# The fit.
BIC_HARMONICS, BIC_LAGS = 6, 5  # the most that "bic" tries; the paper keeps one of each
SHORTEST_TREND = 3 * 365  # days; over fewer, a trend would fit the weather
ROWS_PER_TERM = 5  # days that a station needs for each term of its regression
FEWEST_DAYS = 30  # in a season, for a series to enter the Matern likelihood
TIME_BANDWIDTHS = np.geomspace(0.5, 180, 25)  # days: from no smoothing to no season
STORED_VALUES = 2_000_000  # of the covariances of all periods, which keeps a model to megabytes

# Time and memory. These change no weather beyond rounding.
MOST_SERIES = 4000  # a period's covariance is a dense matrix of series by series
MOST_PAIRS = 50_000_000  # of places in one query of the covariance
BLOCK_VALUES = 2_000_000  # that such a query works on at once
BLOCK = 256  # places whose forcing, noise and weights stay in the processor's cache
ERROR_CELLS = 2048  # places whose climate error is drawn at once
LONGEST_RUN = 1500  # days; it bounds the memory of the network's own draw
LARGEST_BAND = 3e7  # values in a window's banded system; beyond it, conjugate gradients
CACHE_BYTES = 200 << 20  # of conditioned windows, which all tiles share
