"""Filtering in two to six dimensions, against particles, Stone Soup and py-pde."""
