"""What each kind of job computes, and the workers that run it."""
