# docs/parameters.md explains each one.
dataset: house          # house, bias, casp, taxi, rf1, rf2, or a file
targets: null           # a file's target columns, as [price, days]
drop: null              # columns that are not features
label_targets: null     # targets that hold labels, even if they look like numbers
constraints: null       # linear rules that the targets obey, as ["a + b == 100", "low <= high"]
max_rows: null          # the most rows to read; null is as many as fit in memory
tau: 0.9                # the probability that a region holds the truth
seed: 0

time: null              # the column that puts the rows in time order
delay: null             # how many rows later a row's targets become known
ahead: null             # for a raw series, the steps to predict, as [1, 2, 4]
series: null            # the column, or columns, that tell several raw series apart
known: null             # for a raw series, the columns whose future values are known, as [promotion]
base: auto              # for a raw series, auto or a pretrained forecaster, as amazon/chronos-2
subject: null           # the column of patients, shops or machines, to predict for new ones
groups: null            # the column within whose labels the guarantee is to hold
weight: null            # the column of the rows' weights
confidence: null        # the share of calibration sets for which coverage is to reach tau

split: auto             # auto, paper, random or ordered
calibration_size: auto  # auto, a share, or a number of rows
target_transform: null  # auto, standard, quantile or log. null is auto for a file, and quantile for a named set
bounds: auto            # auto, null, or ranges as {price: [0, null]}
preset: tuned           # tuned or paper
frontier: auto          # auto, mixture, shared_ellipsoid, interval, sphere, ellipsoid, flow, unit_flow or union
n_components: null
objective: auto         # auto, volume, log_volume, quantile or likelihood
effort: 1.0             # a factor on the length of training
refiner: auto           # auto, tabicl, lightgbm or network
tabicl_path: null
device: auto            # auto, cpu, cuda or mps
