"""Steps of a large sparse fit, from Cholesky factors of the damped normal equations."""
