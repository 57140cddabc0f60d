"""Receivers that need only each slot's covariance: for fading that changes from slot to slot."""
