"""The hourly model on plain arrays.

A *place-day* is one day at one place. Daily values are flat arrays over place-days, and hourly
ones are on (24, place-day), so that one station and a large grid take the same path.
"""
