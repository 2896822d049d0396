"""Gradients of a batch's optimal values, and of its points on the central path."""
