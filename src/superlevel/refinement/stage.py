"""The refinement stage: choose a refiner and fit it."""

import logging
from pathlib import Path

from superlevel.errors import InputError, check_choice, warn
from superlevel.frontiers.scores import Scores
from superlevel.refinement import in_context
from superlevel.refinement.base import NetworkRefiner, Refiner
from superlevel.refinement.boosted import LightGBMRefiner, recalibrated_pinball
from superlevel.support.devices import means_cuda

REFINERS = ("auto", "tabicl", "lightgbm", "network", "none")
logger = logging.getLogger(__name__)


def check_refiner(choice: str, tabicl_path: str | None) -> None:
    check_choice("refiner", choice, REFINERS)
    if choice in ("auto", "tabicl"):
        in_context.named_weights(tabicl_path)


def needs_validation_rows(choice: str, tabicl_path: str | None) -> bool:
    """Whether TabICL was asked for. Its context must not hold the rows that calibrate it."""
    return choice == "tabicl" or (choice == "auto" and in_context.named_weights(tabicl_path) is not None)


def tries_tabicl(choice: str, device: str, tabicl_path: str | None) -> bool:
    """`auto` tries it on CUDA, where it is quick, or where the user has named its weights."""
    return needs_validation_rows(choice, tabicl_path) or (choice == "auto" and means_cuda(device))


def fit_refiner(
    train: Scores,
    validation: Scores,
    tau: float,
    choice: str,
    seed: int,
    device: str = "auto",
    tabicl_path: str | None = None,
) -> Refiner:
    check_refiner(choice, tabicl_path)
    refiner: Refiner
    if choice in ("network", "none"):
        refiner = NetworkRefiner()
    elif choice == "tabicl":
        if not len(validation.features):
            raise InputError(
                "TabICL needs validation rows, and this split has none. Run all stages with refiner tabicl."
            )
        refiner = in_context.TabICLRefiner.fit(train, validation, tau, seed, device, _weights(tabicl_path))
    else:
        refiner = LightGBMRefiner.fit(train, validation, tau, seed)
        if len(validation.features) and tries_tabicl(choice, device, tabicl_path):
            refiner = _better_of(refiner, train, validation, tau, seed, device, tabicl_path)
    logger.info("Refiner: %s.", refiner.name)
    return refiner


def _weights(tabicl_path: str | None) -> Path:
    return in_context.weights_on_disk(tabicl_path) or in_context.download_weights()


def _better_of(
    boosted: Refiner, train: Scores, validation: Scores, tau: float, seed: int, device: str, tabicl_path: str | None
) -> Refiner:
    """By the pinball loss on the validation rows, which for this trial stay out of TabICL's context."""
    try:
        weights = _weights(tabicl_path)
    except InputError as error:
        warn(f"{error} Going on with LightGBM.")
        return boosted
    trial = in_context.TabICLRefiner.fit(train, validation.take(slice(0)), tau, seed, device, weights)
    losses = [
        recalibrated_pinball(validation.log_score - one.log_quantile(validation.features), tau)
        for one in (boosted, trial)
    ]
    return (
        boosted
        if losses[0] <= losses[1]
        else in_context.TabICLRefiner.fit(train, validation, tau, seed, device, weights)
    )
