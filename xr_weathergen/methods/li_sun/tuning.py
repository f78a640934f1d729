"""The tuning constants of the field models, each with its reason.

Those under "Saved format" are read when a saved model is kriged or simulated, so they must not
change: it would give other fields. So is the layout of the Matern table in `arrays.covariance`.
"""

import numpy as np

# Saved format.
SMOOTHNESS_LIMITS = (0.05, 50.0)  # the span of the Matern table; beyond 50 it is a Gaussian
JITTER = 1e-9  # share of the variance added to the diagonal, above the error of the table
BEND = 0.25  # below this share of its intercept, a positive parameter leaves its line for 0
NEIGHBOURS = 30  # of sequential simulation; correlations are then good to 0.003 RMS

# Regions.
FEWEST_PLACES = 6  # one for each parameter of a stationary Matern
MOST_REGIONS = 400  # the intercepts of all regions share one Hessian
MOST_JOINT_REGIONS = 36  # the joint Hessian costs one gradient for each of their unknowns

# The likelihood. Beyond `EXACT` places, each block is conditioned on some near and some far
# earlier places (Stein, Chi and Welty 2004).
EXACT, BLOCK, NEAR, FAR = 400, 128, 48, 16
BLOCKS, REGION_BLOCKS = 64, 8  # that sample a large field: in all, and at least in each region
# Noise that is always allowed, as a share of the data's variance. Without it, the fit of a very
# smooth field would shrink its variance merely to shrink the jitter that grows with it.
FLOOR = 1e-8

# Widths of the weak normal penalties that keep an unidentified link finite.
WIDTHS = np.array([3.0, 3.0, 1.0, 1.0, 3.0, 2.0])  # of the intercepts
RISE_WIDTH = 1.0  # of the change across half a region
JOINT_WIDTH = 0.5  # blended planes can cancel each other, so they stay nearer the stationary fit

# A blend is refitted jointly if it has this many times the data's semivariance, beyond chance.
EXCESS, EXCESS_LEVEL = 1.25, 1e-3
CHECKED_PLACES = 400  # that this is measured on

# Cross-validation of the bandwidth.
BANDWIDTHS = 2 ** (np.arange(-6, 3) / 2)  # from nearly a step to nearly one plane for all
FOLDS = 5  # each costs one fit
SCORED_PLACES, SCORED_GROUPS = 256, 12  # neighbours kriged together (within `EXACT`); such groups

# The search.
NUDGE, HESSIAN_NUDGE = 1e-5, 1e-4  # steps of the first and second finite differences
ROUNDS, HALVINGS = 25, 12  # the most Newton steps, and halvings of one
LONGEST_STEP = 1.0  # in links: a factor of e
TOLERANCE = 1e-5  # in log-likelihood, which is a step of 0.005 standard errors

# Memory. These change no field.
MAP_BATCH, PATH_BATCH = 2**15, 512  # places whose maps, or whose weights, are found at once
CHUNK_VALUES, CHUNK_REALIZATIONS = 4_000_000, 256  # the most in one chunk of a simulation
