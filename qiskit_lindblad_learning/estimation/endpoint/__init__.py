"""The paper's estimator, with error bars."""
