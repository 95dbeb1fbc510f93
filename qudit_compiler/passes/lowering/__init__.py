"""This package lowers a routed circuit to native ops on the levels of the device's sites."""
