"""The second eigenpair, which is a saddle of the quotient with one direction of descent."""
