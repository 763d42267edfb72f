model: null          # the folder that real_data names at its end
rows: null           # a file with the model's feature columns
output: regions.csv  # .csv, .tsv, .xlsx, .parquet or .geojson
geojson: null        # a second output, for two targets
ids: null            # columns to copy; by default all that are neither features nor targets
shape: region        # region (the joint region's range), box (intervals that hold all at once) or interval (each alone)
volume: true         # false leaves out the volume, which is quicker
total: false         # also an interval for the targets' sum
scenarios: 0         # also so many draws for each row
given: false         # true, or a list of targets, to build on those that the rows already show
