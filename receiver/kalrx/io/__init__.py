"""Recordings and sample formats."""
