"""Figures read off patterns and solutions."""
