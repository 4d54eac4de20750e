"""1 < p < 2, where the weight |∇u|^(p−2) is infinite wherever u is flat."""
