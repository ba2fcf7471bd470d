"""Reading the rows of finished runs, and comparing two of them."""
