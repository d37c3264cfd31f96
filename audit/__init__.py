"""Attacks the production code on neighbouring datasets, and bounds what it leaks.

The method is in docs/audit.md. This package is not installed, and the server never imports it.
"""
