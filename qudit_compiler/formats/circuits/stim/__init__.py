"""Stim's circuit language. Stim parses each instruction, and we keep its line for messages."""
