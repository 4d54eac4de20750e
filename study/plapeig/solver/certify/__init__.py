"""The search for a certificate of the first eigenvalue. Nothing here is trusted: checker.py proves the bounds."""
