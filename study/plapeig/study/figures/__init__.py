"""The study's figures. They read stored results and never solve."""
