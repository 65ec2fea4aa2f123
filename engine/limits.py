"""The most work the engine takes on in one call. docs/limits.md lists these beside the service's own."""

YEARS = 100.0
VOL = 20.0
EXPIRIES = 500
EXPRESSION_LENGTH = 2_000
EXPRESSION_DEPTH = 40
BREAKPOINTS = 200
FOURIER_POINTS = 2**20
OBSERVATIONS = 50_000
PATHS = 1_000_000_000
STEPS = 100_000
PATH_STEPS = 200_000_000_000
