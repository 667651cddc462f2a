"""Helpers for the tests and the benchmarks. No test lives here."""
