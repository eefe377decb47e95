"""Decoding the labels of recorded trials."""
