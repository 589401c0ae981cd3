"""Checks against public test suites and other simulators. They use only the public API."""
