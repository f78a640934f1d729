"""The tuning constants of the station generators, each with its reason.

Those under "Saved format" are read when a saved model is simulated, so they must not
change: it would give other weather.
"""

import numpy as np

# Saved format.
CHAIN_BURN_IN = 200  # a day depends on one this far back with a chance of at most 0.9**200
VARMA_FORGOTTEN = 1e-8  # what may be left of a station's starting state after the burn-in
NETWORK_FORGOTTEN = 1e-6  # the same for Baigorria's network, whose days cost more
MAX_MEMORY = 0.95  # the largest canonical correlation between two days of that network
SCORES = np.linspace(-2.5, 2.5, 21)  # normal scores at which radiation has its quantiles

# Sizes, for the time and memory of a fit.
MAX_STATIONS = 2000
MAX_NETWORK = 500  # Baigorria holds 24 matrices of station by station for each pair of variables
MAX_VARIABLES = 20
MAX_VARMA_VARIABLES = 12  # the unknowns of the least squares grow with their square

# All three fits.
WET_THRESHOLD = 0.05  # mm: below what a gauge reports, above most of a climate model's drizzle
FEW_DAYS = 30  # fewer give no usable mean, spread or correlation of their own
LEAST_EIGENVALUE = 2e-3  # of a correlation matrix; smaller ones would amplify rounding errors

# Durban and Glasbey.
KNOT_QUANTILE = 0.98  # of wet days: above it the transform follows its tangent, and cannot turn
FEW_AMOUNTS = 10  # distinct amounts, below which the transform's four parameters are not fitted
ENOUGH_A_MONTH = 10  # uncensored values in every month, from which a trend needs no ridge
TEST_LEVEL = 0.01  # of the likelihood-ratio tests of harmonics, of which there are up to four
MAX_RADIUS = 0.985  # the slowest decay allowed, per day: it bounds the burn-in
VARIANCE_WEIGHT = 10.0  # in the least squares, so that the fitted covariances are correlations
PAPER_LAGS = 7
ORDERS = ((1, 0), (1, 1), (2, 0), (2, 1))  # those that the paper tries
STUDY_LAGS = range(3, 15)  # the paper's Table 2
STUDY_RUNS = 8  # each costs twelve fits
ENVELOPE_LAGS = 10  # beyond them daily weather has little autocorrelation left
ENVELOPE_RUNS = 39  # one more record falls outside their range with a chance of 2 in 40
TOLERATED = 0.1  # share of autocorrelations outside the 95% envelope: twice that by chance

# Richardson.
MAX_PERSISTENCE = 0.9  # of the wet-day chain, which `CHAIN_BURN_IN` relies on

# Baigorria.
CROUT_STEP = 0.01  # the paper's
LARGE_REPAIR = 0.1  # RMS change of the correlations, from which the fit warns
FEW_EVENTS = 5  # wet or dry days in a month, below which their correlations are unknown
