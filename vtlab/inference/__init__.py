"""Private: psychometric functions, priors, posteriors and the rules of evidence."""
