"""This package reads a schedule's instructions into events, and adds noise to the events."""
