"""`make spark`: the MLflow model as a UDF on a local Spark, checked against the estimator. It needs Java 17."""

import os
import sys
import tempfile
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
from pyspark.sql import SparkSession
from pyspark.sql.functions import struct

from superlevel import SLSRegressor
from superlevel.pipelines.serving import mlflow_arguments, spark_result_type


def houses(n: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """With gaps, labels that look missing or numeric, a flag and a date."""
    rng = np.random.default_rng(seed)
    area, pool = rng.uniform(40, 200, n), rng.integers(3, size=n)
    features = {
        "area": np.where(rng.random(n) < 0.05, np.nan, area),
        "pool": np.array(["None", "01", "1"])[pool],
        "garden": rng.random(n) < 0.4,
        "listed": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(500, size=n), unit="D"),
    }
    targets = {"price": area + 30 * pool + rng.normal(0, 10, n), "days": rng.gamma(5, 4 + pool, n)}
    return pd.DataFrame(features), pd.DataFrame(targets)


def local_spark(folder: str) -> SparkSession:
    os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.shuffle.partitions": "2",
        "spark.ui.showConsoleProgress": "false",
        "spark.sql.warehouse.dir": folder,
        "spark.sql.session.timeZone": "UTC",
    }
    return SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()


def main(folder: str) -> None:
    mlflow.set_tracking_uri(f"sqlite:///{folder}/mlflow.db")
    model, new, uri = SLSRegressor(random_state=0).fit(*houses(600, 0)), houses(500, 1)[0], f"{folder}/mlflow"
    model.save(f"{folder}/model")
    mlflow.pyfunc.save_model(uri, **mlflow_arguments(model, Path(folder, "model")))
    new.assign(id=range(len(new))).to_parquet(f"{folder}/new.parquet", coerce_timestamps="us")

    with local_spark(folder) as spark:
        rows = spark.read.parquet(f"{folder}/new.parquet").repartition(2)

        def answers(column: object) -> pd.DataFrame:
            return rows.select("id", column.alias("answer")).select("id", "answer.*").toPandas().sort_values("id")

        udf, regions = mlflow.pyfunc.spark_udf(spark, uri), model.predict_region(new)
        calls = {"none": udf(), "columns": udf(*new), "a struct": udf(struct(*rows.columns[::-1]))}
        for label, column in calls.items():
            found = answers(column)
            np.testing.assert_allclose(found[["price_low", "price_high"]], regions.bounds()[:, 0], rtol=1e-4)
            np.testing.assert_allclose(found["volume"], regions.volume(), rtol=1e-3)
            print(f"Regions agree. Arguments: {label}.", flush=True)

        params = {"taus": [0.5, 0.9], "shape": "box", "total": True}
        found = answers(mlflow.pyfunc.spark_udf(spark, uri, spark_result_type(uri, params), params=params)())
        for tau in params["taus"]:
            boxes, totals = model.predict_box(new, tau), model.predict_total(new, tau=tau)
            np.testing.assert_allclose(found[[f"days_low_{tau}", f"days_high_{tau}"]], boxes[:, 1], rtol=1e-4)
            np.testing.assert_allclose(found[[f"total_low_{tau}", f"total_high_{tau}"]], totals, rtol=1e-4)
        print("Boxes and totals agree at two levels.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
