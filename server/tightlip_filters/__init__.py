"""Lipschitz filters and testers. Mathematics only: no I/O and no noise."""
