"""A system of components: its simulator, policies, exact costs and optimum."""
