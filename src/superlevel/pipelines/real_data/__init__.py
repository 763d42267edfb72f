from superlevel.pipelines.real_data.pipeline import create_pipeline

__all__ = ["create_pipeline"]
