"""The problems of the suites. They measure nothing."""
