"""Exact passes over the whole graph, for the queries that sampling would cost more. Internal."""
