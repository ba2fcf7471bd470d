"""The search for better solutions, and for rivals that fit as well."""
