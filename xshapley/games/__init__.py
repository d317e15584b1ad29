"""The mathematics, in NumPy and SciPy alone: coalitions, weights, samplers, the surrogate."""
