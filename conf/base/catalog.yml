# Outputs are versioned, and those of real_data are kept apart by `run_folder`: the data set, tau, the
# seed and a hash of the other settings. `mlflow` names the artifact folder that gets a copy.

# real_data

features:
  type: superlevel.pipelines.datasets.TableDataset
  filepath: data/02_intermediate/${runtime_params:run_folder}/features.parquet
  versioned: true
  metadata: {kedro-viz: {layer: table}}

targets:
  type: superlevel.pipelines.datasets.TableDataset
  filepath: data/02_intermediate/${runtime_params:run_folder}/targets.parquet
  versioned: true
  metadata: {kedro-viz: {layer: table}}

split:
  type: superlevel.pipelines.datasets.StageDataset
  filepath: data/05_model_input/${runtime_params:run_folder}/split
  versioned: true
  metadata: {kedro-viz: {layer: preprocessing}}

prepared:
  type: superlevel.pipelines.datasets.StageDataset
  filepath: data/05_model_input/${runtime_params:run_folder}/prepared
  versioned: true
  metadata: {kedro-viz: {layer: preprocessing}}

anchors:
  type: superlevel.pipelines.datasets.StageDataset
  filepath: data/06_models/${runtime_params:run_folder}/anchors
  versioned: true
  metadata: {kedro-viz: {layer: anchors}}

checkpoints:
  type: superlevel.pipelines.datasets.WorkFolder
  path: data/06_models/checkpoints
  metadata: {kedro-viz: {layer: preprocessing}}

frontier:
  type: superlevel.pipelines.datasets.StageDataset
  filepath: data/06_models/${runtime_params:run_folder}/frontier
  versioned: true
  metadata: {kedro-viz: {layer: training}, mlflow: "checkpoint"}

scores:
  type: superlevel.pipelines.datasets.StageDataset
  filepath: data/06_models/${runtime_params:run_folder}/scores
  versioned: true
  metadata: {kedro-viz: {layer: training}}

training_history:
  type: superlevel.pipelines.datasets.TableDataset
  filepath: data/06_models/${runtime_params:run_folder}/training_history.csv
  versioned: true
  metadata: {kedro-viz: {layer: training}}

refiner:
  type: superlevel.pipelines.datasets.StageDataset
  filepath: data/06_models/${runtime_params:run_folder}/refiner
  versioned: true
  metadata: {kedro-viz: {layer: refinement}}

model:
  type: superlevel.pipelines.datasets.ModelDataset
  filepath: data/06_models/${runtime_params:run_folder}/model
  versioned: true
  metadata: {kedro-viz: {layer: calibration}}

outcomes:
  type: superlevel.pipelines.datasets.StageDataset
  filepath: data/07_model_output/${runtime_params:run_folder}/outcomes
  versioned: true
  metadata: {kedro-viz: {layer: evaluation}}

metrics:
  type: superlevel.pipelines.datasets.JsonDataset
  filepath: data/08_reporting/${runtime_params:run_folder}/metrics.json
  versioned: true
  metadata: {kedro-viz: {layer: evaluation}, mlflow: ""}

earlier_runs:
  type: superlevel.pipelines.tracking.EarlierRuns
  key: "${runtime_params:comparison_key}"
  metadata: {kedro-viz: {layer: evaluation}}

regions_picture:
  type: superlevel.pipelines.datasets.PictureDataset
  filepath: data/08_reporting/${runtime_params:run_folder}/regions.png
  versioned: true
  metadata: {kedro-viz: {layer: reporting}, mlflow: ""}

pareto_picture:
  type: superlevel.pipelines.datasets.PictureDataset
  filepath: data/08_reporting/${runtime_params:run_folder}/pareto.png
  versioned: true
  metadata: {kedro-viz: {layer: reporting}, mlflow: ""}

report:
  type: superlevel.pipelines.datasets.ReportDataset
  filepath: data/08_reporting/${runtime_params:run_folder}/report.html
  versioned: true
  metadata: {kedro-viz: {layer: reporting}, mlflow: ""}

# predict

saved_model:
  type: MemoryDataset
  copy_mode: assign
  metadata: {kedro-viz: {layer: calibration}}

new_rows:
  type: MemoryDataset
  copy_mode: assign
  metadata: {kedro-viz: {layer: calibration}}

question:
  type: MemoryDataset
  metadata: {kedro-viz: {layer: calibration}}

answer_batches:
  type: MemoryDataset
  copy_mode: assign
  metadata: {kedro-viz: {layer: evaluation}}

predictions:
  type: superlevel.pipelines.datasets.TableDataset
  filepath: data/07_model_output/predict/predictions.parquet
  versioned: true
  metadata: {kedro-viz: {layer: evaluation}}

written_files:
  type: superlevel.pipelines.datasets.JsonDataset
  filepath: data/07_model_output/predict/written_files.json
  versioned: true
  metadata: {kedro-viz: {layer: reporting}}

# forecast

forecasts:
  type: superlevel.pipelines.datasets.TableDataset
  filepath: data/07_model_output/forecast/forecasts.parquet
  versioned: true
  metadata: {kedro-viz: {layer: evaluation}}

# update. `model_home` is the versioned entry that the model came from, or a new one named after its folder.

updated_model:
  type: superlevel.pipelines.datasets.ModelDataset
  filepath: ${runtime_params:model_home}
  versioned: true
  metadata: {kedro-viz: {layer: calibration}}

monitor:
  type: superlevel.pipelines.datasets.TableDataset
  filepath: data/07_model_output/update/monitor.parquet
  versioned: true
  metadata: {kedro-viz: {layer: evaluation}, mlflow: ""}

# synthetic

studies:
  type: MemoryDataset
  copy_mode: assign
  metadata: {kedro-viz: {layer: evaluation}}

study_results:
  type: superlevel.pipelines.datasets.TableDataset
  filepath: data/08_reporting/synthetic/results.csv
  versioned: true
  metadata: {kedro-viz: {layer: evaluation}, mlflow: ""}

study_pictures:
  type: superlevel.pipelines.datasets.PicturesDataset
  filepath: data/08_reporting/synthetic/studies
  versioned: true
  metadata: {kedro-viz: {layer: reporting}, mlflow: "studies"}

# benchmark

problems:
  type: MemoryDataset
  copy_mode: assign
  metadata: {kedro-viz: {layer: table}}

finished_cells:
  type: superlevel.pipelines.datasets.WorkFolder
  path: data/07_model_output/finished_cells
  metadata: {kedro-viz: {layer: table}}

benchmark_cells:
  type: superlevel.pipelines.datasets.TableDataset
  filepath: data/08_reporting/benchmark/cells.csv
  versioned: true
  metadata: {kedro-viz: {layer: evaluation}, mlflow: ""}

benchmark_summary:
  type: superlevel.pipelines.datasets.TableDataset
  filepath: data/08_reporting/benchmark/summary.csv
  versioned: true
  metadata: {kedro-viz: {layer: reporting}, mlflow: ""}

benchmark_tables:
  type: superlevel.pipelines.datasets.TextDataset
  filepath: data/08_reporting/benchmark/tables.md
  versioned: true
  metadata: {kedro-viz: {layer: reporting}, mlflow: ""}

benchmark_pictures:
  type: superlevel.pipelines.datasets.PicturesDataset
  filepath: data/08_reporting/benchmark/plots
  versioned: true
  metadata: {kedro-viz: {layer: reporting}, mlflow: "plots"}
