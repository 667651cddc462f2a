"""The columns of a dataset's rows, and of a table of tracks. Every row begins with x and y, in metres.

A kind of model has rows of x, y, value, or rows of x, y, count, size. A size is the area that was searched for the
events, in square metres, or the number of trials.
"""

VALUE = 2
VALUE_ROW_WIDTH = 3

COUNT = 2
SIZE = 3
COUNT_AND_SIZE = slice(COUNT, SIZE + 1)
COUNT_ROW_WIDTH = 4

BEGINS_LINE = 2  # of a track: 1 where a line begins at the point, and else 0
TRACK_ROW_WIDTH = 3
