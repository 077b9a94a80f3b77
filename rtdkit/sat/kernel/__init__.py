"""The compiled search: a rule picks each flip, an engine keeps the counts, and the driver makes the runs.

Variables count from 1. The literal that variable v is true is 2v + 1, and that it is false 2v.
"""
