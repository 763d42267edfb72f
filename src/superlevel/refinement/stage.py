"""The refinement stage: choose a refiner and fit it."""

import logging

import torch

from superlevel.errors import InputError, check_choice, warn
from superlevel.refinement import in_context
from superlevel.refinement.base import NetworkRefiner, Refiner
from superlevel.refinement.boosted import LightGBMRefiner
from superlevel.training.trained import Scores

REFINERS = ("auto", "tabicl", "lightgbm", "network", "none")
logger = logging.getLogger(__name__)


def check_refiner(choice: str, tabicl_path: str | None) -> None:
    check_choice("refiner", choice, REFINERS)
    if choice in ("auto", "tabicl"):
        in_context.weights_on_disk(tabicl_path)


def fit_refiner(
    train: Scores,
    stop: Scores,
    tau: float,
    choice: str,
    seed: int,
    device: str = "auto",
    tabicl_path: str | None = None,
) -> Refiner:
    check_refiner(choice, tabicl_path)
    refiner: Refiner | None = NetworkRefiner() if choice in ("network", "none") else None
    if choice in ("auto", "tabicl"):
        weights = in_context.weights_on_disk(tabicl_path)
        try:
            if weights or choice == "tabicl" or torch.cuda.is_available():
                weights = weights or in_context.download_weights()
                refiner = in_context.TabICLRefiner.fit(train, stop, tau, seed, device, weights)
        except InputError as error:
            if choice == "tabicl":
                raise
            warn(f"{error} Going on with LightGBM.")
    if refiner is None:
        refiner = LightGBMRefiner.fit(train, stop, tau, seed)
    logger.info("Refiner: %s.", refiner.name)
    return refiner
