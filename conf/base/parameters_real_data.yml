# docs/parameters.md explains each one.
dataset: house              # house, bias, casp, taxi, rf1, rf2, or a file
targets: null               # a file's target columns, as [price, days]
drop: null                  # columns that are not features
split: auto                 # auto, paper, random or ordered
tau: 0.9                    # the probability that a region holds the truth
seed: 0
target_transform: quantile  # quantile, standard or log
preset: tuned               # tuned or paper
frontier: auto              # auto, interval, sphere, ellipsoid, flow, unit_flow or union
n_components: null
objective: auto             # auto, volume, log_volume, quantile or likelihood
effort: 1.0                 # a factor on the length of training
refiner: auto               # auto, tabicl, lightgbm or network
tabicl_path: null
device: auto                # auto, cpu, cuda or mps
