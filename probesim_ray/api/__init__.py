"""The Python fronts. Import their names from the package itself."""
