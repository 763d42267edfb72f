# For reading a file, in every pipeline. null means: work it out from the file.
encoding: null     # such as cp1252
delimiter: null    # comma, semicolon, tab, pipe, space, or one character
decimal: null      # point or comma
dayfirst: null     # true if 01/02/2024 is the first of February
header: null       # the header's line number, from 1
sheet: null        # a workbook's sheet
categorical: null  # columns that hold labels, even if they look like numbers
