"""The engine for series systems whose mixes are too many to list: it finds only those that the prices call for."""
