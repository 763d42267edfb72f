datasets: [bias, rf1, rf2, casp, house, taxi]  # names or files
seeds: 3                                       # a count, or a list; the paper has 10
taus: [0.9, 0.5]
methods: [SLS, C-HDR, PCP, CP2-PCP, L-CP, C-PCP, Box, Ellipsoid]  # SLS-paper is the paper preset
volume_rows: 1000                              # test rows over which volumes are averaged
workers: null                                  # local processes; by default one for each core
scheduler: null                                # a Dask address, as tcp://127.0.0.1:8786
