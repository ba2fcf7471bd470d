"""From records to local statistics to coefficients."""
