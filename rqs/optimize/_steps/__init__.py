"""Step solvers: Newton and Gauss-Newton models, minimised exactly or by truncated CG."""
