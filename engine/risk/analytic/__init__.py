"""Greeks from closed forms and Fourier sums, with no bump and revaluation."""
