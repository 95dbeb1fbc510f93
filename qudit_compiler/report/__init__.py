"""This package turns results into text, figures and HTML pages."""
