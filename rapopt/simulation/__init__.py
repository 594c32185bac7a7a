"""Monte Carlo checks, the repair fund, and racing among its designs."""
