"""One component with known rates: its simulator, policies, exact costs and optimum."""
