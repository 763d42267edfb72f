from kedro.pipeline import Pipeline

from superlevel.pipelines import benchmark, forecast, predict, real_data, synthetic, update


def register_pipelines() -> dict[str, Pipeline]:
    return {
        "__default__": real_data.create_pipeline(),
        "real_data": real_data.create_pipeline(),
        "predict": predict.create_pipeline(),
        "forecast": forecast.create_pipeline(),
        "update": update.create_pipeline(),
        "synthetic": synthetic.create_pipeline(),
        "benchmark": benchmark.create_pipeline(),
    }
