"""The Bayes optimum, by backward induction over the posterior."""
