"""The engine for continuous parameters."""
