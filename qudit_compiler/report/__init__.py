"""Reports as text, JSON, figures and HTML."""
