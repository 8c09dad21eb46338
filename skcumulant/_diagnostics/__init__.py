"""Every check of an assumption, with its message.

The checks read finished results, or the labels of the rows. X does not pass through.
"""
