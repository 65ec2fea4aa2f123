"""A surface that cannot hold arbitrage: a smooth local vol drives implicit Dupire steps (after Andreasen and Huge).

Any positive local vol keeps node prices convex in strike and rising in time. Used as the
coefficients of a cubic B-spline, they pass both properties on to every strike. So the fit has no
constraints, and a poor fit costs accuracy only.
"""
