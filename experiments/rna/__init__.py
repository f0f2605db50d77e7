"""Unlink predicted RNA structures by gradient descent."""
