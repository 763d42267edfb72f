model: null          # the folder that real_data names at its end
rows: null           # a file with the model's feature columns
output: regions.csv  # .csv, .tsv, .xlsx, .parquet or .geojson
geojson: null        # a second output, for two targets
ids: null            # columns to copy; by default all that are neither features nor targets
groups: null         # the column of group labels, for a model calibrated by group
