"""Off-policy estimators of the cost per unit of time, a file for each."""
