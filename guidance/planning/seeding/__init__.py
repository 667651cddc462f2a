"""Seeds: legal survey legs for the search to start from.

`seeds` interleaves the lawnmowers and zigzags of `patterns` with the tours of `tours`. `ordering` puts the lines or
stops of each in a short order.
"""
