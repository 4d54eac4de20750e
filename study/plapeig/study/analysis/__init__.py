"""Errors, rates, tables, the audit and the report. They read stored results and never solve."""
