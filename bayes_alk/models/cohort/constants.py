"""The numbers in the cohort model that are neither priors nor estimates, each with its reason."""

# A length frequency counts in the likelihood for at most so many fish. With more, the nearly empty bins in its tails
# decide the ages of the years that have none. The year's own length frequency is still drawn from all its fish.
MOST_FISH = 300
# The least and the most that the upper bound on the length concentration may be, and the bound where the aged years
# cannot give one. Made to fit erratic lengths closely, the model has several modes.
CONCENTRATIONS, USUAL_CONCENTRATION = (50, 150), 120.0
# Sexes are sorted from one sample and share that bound, and none has less than this.
LEAST_SHARED = 20.0
# However small a part of one sample a group is, its lengths may count for this part of the whole's.
LEAST_PART = 0.05
# Over all its years, a group's lengths count in the likelihood for at most the first number of fish, plus the second
# for each of its aged fish. With more, a lake that has no ages can be read as slow-growing and old, or as fast-growing
# and young, and the lengths would seem to settle which.
UNAGED_FISH, FISH_PER_AGED = 25, 20
# So many fish already outweigh the model's length frequency many times over.
ENOUGH_FISH = 20_000

# A key drifts further through a long gap than the aged years can show, so this SD is not estimated. It was set so that
# the intervals hold in long gaps of real stocks, whose keys change more by steps than slowly.
GAP_SD = 0.7
# Years with this many aged fish anchor the key, and its drift from them levels off at the variance of `REACH` years.
ANCHOR, REACH = 50, 2
# For a unit of drift, the key's boundaries between ages move by this share of their length. It only sets the scale.
KEY_SHIFT = 0.055
# The SD of each bin's own effect, for rounded lengths and end bins. One value serves real stocks.
BIN_SD = 0.15
# A log retention that was found is taken as known to this share of itself, and each bin in or beside it has this SD of
# its own. Both are wide, so that lengths which were selected against say almost nothing of the ages.
RETENTION_CV, RETENTION_SCATTER = 0.25, 0.7

# A published growth curve's errors at neighbouring ages have this correlation, as the curve is smooth.
CURVE_CORRELATION = 0.8
# The aged fish conflict with it from so many SDs away, where samples of one stock also differ by this CV.
CURVE_CONFLICT, BETWEEN_YEARS = 3, 0.03

# With hauls, two things cannot be part of the likelihood, because other years do not show them.
# A large haul raises a bin's lengths and tilts its key, and only that bin's own key undoes the first with the second.
# So a smooth key of the same hauls inflates the rare ages, and counts for at most so many fish a bin an aged year.
SMOOTHING_FISH = 25
# The rare ages' catches are the most skewed, so resamples understate the key's error more. It was set on synthetic cod.
KEY_WIDENING = 1.2
