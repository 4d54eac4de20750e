"""Readers of drawings, maps and lists of points. Each gives polygons, which Netgen fills with triangles."""
