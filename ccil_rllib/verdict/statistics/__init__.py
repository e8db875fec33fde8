"""All the statistics that a certificate rests on. This package imports only NumPy and SciPy.

`betting` is the test, and `verdict` applies it to a cost. `planning` shares the chance of error among attempts, and
says when to give up. `dependence` checks the test's assumption. `intervals` describe, and decide nothing.
"""
