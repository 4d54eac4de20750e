"""The paper's four surfaces: generated stand-ins, or scanned models."""
