from superlevel.pipelines.update.pipeline import create_pipeline

__all__ = ["create_pipeline"]
