"""The methods that the package is measured against."""
