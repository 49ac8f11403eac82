"""Dates, tenors and schedules as years from today."""
