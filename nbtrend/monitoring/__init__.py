"""Blinded monitoring: looks, forecasts and re-estimation."""
