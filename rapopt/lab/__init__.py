"""Campaigns that measure heuristics against proven optima."""
