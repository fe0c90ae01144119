"""What to ask next: bisection, the Bayesian procedure and the search for tolerances."""
